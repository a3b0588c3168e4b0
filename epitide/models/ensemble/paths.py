"""Sample paths of the ensemble: its own quantiles, put in the order of correlated normal draws.

They follow from the forecast table, a few correlations and a seed, so they are made when needed and never stored.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
import pandas as pd

from epitide import tables
from epitide.models.contract import seed_of
from epitide.models.ensemble.correlations import Correlations, over_time
from epitide.models.ensemble.families import Family, families_of
from epitide.models.history import LEVELS
from epitide.panel import Dates, Floats, Ints, Panel, weekday_of
from epitide.strata import region_of, stratum_of
from epitide.vocabulary import ENSEMBLE, QUANTILE_COLUMNS, Period

# With this many, a whole number of paths lies below each of the quantiles.
PATHS: Final = 200
# Drawing takes eight times the memory of the paths themselves.
_REGIONS_AT_ONCE: Final = 250

PATH_ROWS: Final[tables.Schema] = {
    **{key: tables.FORECASTS[key] for key in tables.TARGET_KEY},
    "path": "int16",
    "value": "float32",
}


@dataclass(frozen=True)
class PeriodPaths:
    """`values` is [region, path, date], for the panel's regions. It is NaN where reported, or not forecast.

    A path's number stands for the same future in every region, stratum, signal and period of a panel.
    """

    dates: Dates
    values: Floats


def sample_paths(
    forecasts: pd.DataFrame, panel: Panel, signal: str, correlations: Correlations, seed: int = 0
) -> dict[Period, PeriodPaths]:
    """From one forecast table: the weeks or months, ended ones included, and for a daily panel the days.

    Each period's paths are spread evenly over its quantiles, and none lies beyond the outermost. A series' paths do
    not depend on which others there are, except that a parent's are ordered as the sums of its children's.
    """
    rows = forecasts[(forecasts["model"] == ENSEMBLE) & (forecasts["signal"] == signal)]
    weeks, of_weeks = _quantiles(rows, panel, signal, panel.main_period)
    if not len(weeks):
        return {}
    days, of_days = _quantiles(rows if panel.period == "day" else rows[:0], panel, signal, "day")
    week_of_day = ((days - weeks[0]).astype(int) + 6).clip(min=0) // 7
    shared = _shared_by_days(of_days, of_weeks, week_of_day) if panel.signals[signal].kind == "count" else None
    families = families_of(panel, panel.signals[signal])
    in_weeks, in_days = _Ordering(of_weeks, families), _Ordering(of_days, families)
    for start in range(0, len(panel.regions), _REGIONS_AT_ONCE):
        own = slice(start, start + _REGIONS_AT_ONCE)
        draws = _Draws(panel.regions[own], signal, correlations, seed)
        of_each_week = draws.normal("week", len(weeks))
        # Days can run on beyond the last week. Those weeks are drawn apart, so that the days change no week's paths.
        if (beyond := int(week_of_day.max(initial=0)) + 1 - len(weeks)) > 0:
            of_each_week = np.concatenate([of_each_week, draws.normal("beyond", beyond)], axis=-1)
        scores = _over_weeks(of_each_week, np.isfinite(of_weeks[own, :, 0]).argmax(axis=1), correlations)
        in_weeks.add(own, scores[..., : len(weeks)])
        if len(days):
            of_own_week = scores[..., week_of_day]
            if shared is not None:
                of_own_week = _with_daily_noise(of_own_week, draws.normal("day", len(days)), shared[own], week_of_day)
            in_days.add(own, of_own_week)
    paths = {panel.main_period: PeriodPaths(weeks, in_weeks.values())}
    return paths | {"day": PeriodPaths(days, in_days.values())} if len(days) else paths


def path_rows(
    paths: PeriodPaths, panel: Panel, signal: str, period: Period, origins: "pd.Series[pd.Timestamp]"
) -> pd.DataFrame:
    """As `PATH_ROWS`, with paths numbered from 1. `origins` has each region's."""
    row, path, target = np.nonzero(np.isfinite(paths.values))
    columns = {
        "region": pd.array(panel.regions, dtype="str").take(row),
        "signal": signal,
        "origin_date": origins.reindex(panel.regions).to_numpy()[row],
        "target_date": paths.dates[target],
        "period": period,
        "path": path + 1,
        "value": paths.values[row, path, target],
    }
    return tables.conform(pd.DataFrame(columns), PATH_ROWS)


def _quantiles(rows: pd.DataFrame, panel: Panel, signal: str, period: Period) -> tuple[Dates, Floats]:
    """The dates, and [region, date, level]. A signal can have other regions on another calendar."""
    places = pd.Index(panel.regions).get_indexer(pd.Index(rows["region"]))
    targets = rows["target_date"].to_numpy("datetime64[D]")
    wanted = (rows["period"] == period).to_numpy() & (places >= 0) & panel.signals[signal].forecast[places]
    if panel.period == "week":
        wanted &= weekday_of(targets) == weekday_of(panel.dates[-1:])
    dates, columns = np.unique(targets[wanted], return_inverse=True)
    quantiles = np.full((len(panel.regions), len(dates), len(LEVELS)), np.nan, dtype=np.float32)
    quantiles[places[wanted], columns] = rows[QUANTILE_COLUMNS].to_numpy()[wanted]
    return dates, quantiles


@dataclass(frozen=True)
class _Draws:
    keys: Sequence[str]
    signal: str
    correlations: Correlations
    seed: int

    def normal(self, period: str, steps: int) -> Floats:
        """[region, path, step], independent over steps. Series share parts of it, each part seeded by its name."""
        of = self.correlations

        def part(*names: str) -> Floats:
            common, own = (
                np.random.default_rng(seed_of(self.seed, period, signal, *names)).standard_normal((steps, PATHS), "f")
                for signal in (None, self.signal)
            )
            # Drawn from the last step back, so that another series' late report moves no draw to another date.
            return np.asarray(of.signals**0.5 * common + (1 - of.signals) ** 0.5 * own)[::-1].T

        draws = np.empty((len(self.keys), PATHS, steps), dtype=np.float32)
        everywhere = of.regions**0.5 * part()
        for row, key in enumerate(self.keys):
            in_region = (of.strata - of.regions) ** 0.5 * part(region_of(key))
            draws[row] = everywhere + in_region + (1 - of.strata) ** 0.5 * part(region_of(key), stratum_of(key))
        return draws


def _over_weeks(draws: Floats, firsts: Ints, correlations: Correlations) -> Floats:
    """Each week carries on from the one before, from each series' first unreported week."""
    scores = draws.copy()
    for week in range(1, draws.shape[-1]):
        before = (week - firsts).clip(min=1)
        kept = np.where(week > firsts, over_time(correlations.periods, before, before + 1), 0)[:, None]
        scores[..., week] = kept * scores[..., week - 1] + np.sqrt(1 - kept**2) * draws[..., week]
    return scores


def _shared_by_days(of_days: Floats, of_weeks: Floats, week_of_day: Ints) -> Floats:
    """[region, day]: the correlation with its week at which the days' spreads add up to the week's."""
    day_widths, week_widths = (np.nan_to_num(one[..., -2] - one[..., 1]) for one in (of_days, of_weeks))
    in_week = week_of_day[:, None] == np.arange(of_weeks.shape[1])
    summed = day_widths @ in_week
    shared = np.divide(week_widths, summed, out=np.ones_like(week_widths), where=summed > 0).clip(max=1)
    return np.asarray(shared[:, week_of_day.clip(max=of_weeks.shape[1] - 1)])


def _with_daily_noise(scores: Floats, noise: Floats, shared: Floats, week_of_day: Ints) -> Floats:
    """The noise cancels within a week, so that a path's days add up to about its week."""
    same_week = (week_of_day[:, None] == week_of_day).astype(np.float32)
    days = same_week.sum(axis=0)
    centred = (noise - noise @ same_week / days) * np.sqrt(days / np.maximum(days - 1, 1))
    return np.asarray(shared[:, None] * scores + np.sqrt(1 - shared[:, None] ** 2) * centred)


class _Ordering:
    """Each region's values, dealt to the paths so that the one with the nth lowest score gets the nth lowest value."""

    def __init__(self, quantiles: Floats, families: Sequence[Family]) -> None:
        self._quantiles, self._families = quantiles, families
        self._values = np.empty((len(quantiles), PATHS, quantiles.shape[1]), dtype=np.float32)
        self._parents = {family.parent for family in families}
        self._parents_scores: dict[int, Floats] = {}

    def add(self, rows: slice, scores: Floats) -> None:
        np.put_along_axis(self._values[rows], scores.argsort(axis=1), self._ascending(rows), axis=1)
        for row, own in enumerate(scores, start=rows.start):
            if row in self._parents:
                self._parents_scores[row] = own.copy()

    def values(self) -> Floats:
        """[region, path, date], once all are added. A parent follows its children's sum, and then its own scores."""
        for family in self._families:
            row, total = family.parent, np.nansum(self._values[family.children], axis=0)
            order = np.lexsort((self._parents_scores[row], total), axis=0)
            np.put_along_axis(self._values[row], order, self._ascending(slice(row, row + 1))[0], axis=0)
        return self._values

    def _ascending(self, rows: slice) -> Floats:
        levels = (np.arange(PATHS) + 0.5) / PATHS
        places = np.interp(levels, LEVELS, np.arange(len(LEVELS)))
        below = places.astype(int).clip(max=len(LEVELS) - 2)
        low, high = self._quantiles[rows][..., below], self._quantiles[rows][..., below + 1]
        between = np.minimum(low + (places - below).astype(np.float32) * (high - low), high)
        return np.asarray(between.transpose(0, 2, 1))
