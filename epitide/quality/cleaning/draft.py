"""A block of series while it is being cleaned, and the array helpers that the steps share."""

from typing import Final

import numpy as np

from epitide.panel import Floats, Ints, known_median
from epitide.problems import Problem, ProblemKind
from epitide.quality.reported import Reported
from epitide.vocabulary import PERIOD_DAYS

# The periods that show a series' present level: a week of days, so that each weekday counts once, or two weeks.
NEARBY_PERIODS: Final = {"day": 7, "week": 2, "month": 2}


class Draft:
    """Arrays are [region, date], and the steps change them in place.

    `covers` is the number of periods that the report on a date accounts for, and 0 on the earlier ones among them.
    `outage` marks the periods of a break in reporting that no batch shares out, and any report that caught up on it.
    """

    def __init__(self, reported: Reported) -> None:
        self.reported = reported
        self.values: Floats = reported.values.astype(float)
        self.covers: Ints = np.minimum(reported.span, np.arange(1, len(reported.dates) + 1, dtype=np.int32))
        self.spread = np.zeros(self.values.shape, dtype=bool)
        self.outage = np.zeros(self.values.shape, dtype=bool)
        self.opening: Floats = np.zeros(len(self.values)) if reported.opening is None else reported.opening.clip(min=0)
        self.discontinued = np.zeros(len(self.values), dtype=bool)
        self.period_days = PERIOD_DAYS[reported.period]
        self.nearby = NEARBY_PERIODS[reported.period]
        self.problems: list[Problem] = []

    def record(self, kind: ProblemKind, detail: str, row: int, position: int) -> None:
        reported = self.reported
        self.problems.append(Problem(kind, detail, reported.regions[row], reported.signal, reported.date_at(position)))

    def periods(self, number: int) -> str:
        return f"{number:,} {self.reported.period}{'' if number == 1 else 's'}"

    def covered(self, row: int, position: int) -> Floats:
        """A view of the values that one report accounts for."""
        return self.values[row, position + 1 - self.covers[row, position] : position + 1]

    def before(self, rows: Ints, positions: Ints) -> Floats:
        """[report, period]: twice `nearby` periods that lead up to each report. Corrections count as unknown."""
        window = gather(self.values, rows, positions - self.covers[rows, positions], np.arange(1 - 2 * self.nearby, 1))
        return np.where(window < 0, np.nan, window)


def gather(values: Floats, rows: Ints, positions: Ints, offsets: Ints) -> Floats:
    """[cell, offset]: the values around each cell, with NaN beyond the ends of its row."""
    columns = positions[:, None] + offsets
    inside = (columns >= 0) & (columns < values.shape[1])
    return np.where(inside, values[rows[:, None], np.where(inside, columns, 0)], np.nan)


def cells_of(rows: Ints, starts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """The index of every cell of some runs."""
    steps = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    return np.repeat(rows, lengths), np.repeat(starts, lengths) + steps


def running_sum(values: Floats) -> Floats:
    """[region, date + 1]: the sum of the known values before each date."""
    return np.pad(np.nancumsum(values, axis=1), ((0, 0), (1, 0)))


def level_and_growth(before: Floats) -> tuple[Floats, Floats]:
    """From `Draft.before`: the usual count a period by now, and the ratio of the later half to the earlier."""
    earlier, later = (known_median(half) for half in np.split(before, 2, axis=1))
    growth = np.nan_to_num((later + 1) / (earlier + 1), nan=1.0)
    return np.nan_to_num(later) * np.sqrt(growth.clip(0.5, 2)), growth
