"""A panel: model-ready series for many regions on one calendar, as they were known at one origin."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import numpy.typing as npt

from epitide.periods import Calendar
from epitide.vocabulary import PERIOD_DAYS, Disease, Kind, Period

Floats = npt.NDArray[np.floating]
Ints = npt.NDArray[np.integer]
Flags = npt.NDArray[np.bool_]
Dates = npt.NDArray[np.datetime64]
Rows = slice | Ints


def weekday_of(dates: Dates) -> Ints:
    """Monday is 0 and Sunday is 6."""
    return (dates.astype("datetime64[D]").astype(np.int64) + 3) % 7


def week_end_of(dates: Dates, last_weekday: int) -> Dates:
    """The last day of the week that contains each date."""
    return Calendar("week", last_weekday).end_of(dates)


def last_observed(values: Floats) -> Ints:
    """The position of each row's last value that is not NaN, or -1."""
    if not values.shape[-1]:
        return np.full(values.shape[:-1], -1)
    known = ~np.isnan(values[..., ::-1])
    return np.where(known.any(axis=-1), values.shape[-1] - 1 - known.argmax(axis=-1), -1)


def row_products(rows: Floats, weights: Floats) -> Floats:
    """`rows @ weights`, one row at a time. A product of matrices rounds a row by how many others there are."""
    rows = np.ascontiguousarray(rows)[..., None, :]
    return np.asarray((rows @ weights)[..., 0] if weights.ndim == 1 else (rows @ weights[..., None, :, :])[..., 0, :])


def known_median(windows: Floats) -> Floats:
    """Of each row's known values, or NaN. Unlike `np.nanmedian`, it is quick and does not warn of an empty row."""
    ordered, known = np.sort(windows, axis=1), (~np.isnan(windows)).sum(axis=1)
    rows = np.arange(len(windows))
    return np.asarray((ordered[rows, (known - 1) // 2] + ordered[rows, known // 2]) / 2)


@dataclass(frozen=True)
class Signal:
    """One signal of a panel. Arrays are [region, date], with NaN where nothing is known.

    `values` is what models see: never negative, with the reported totals conserved. NaN can stand anywhere: before a
    series starts, inside it, and after its last report. `reported` is the same series before any adjustment.
    Only a rate that is a covariate in a monthly panel, such as a temperature, can be below zero.
    `forecast` is [region]: the series that are to be forecast. The rest only inform them.
    `nowcast_sd` is the log-scale standard deviation of a value that is an estimate of what late reports will bring. It
    is 0 where a value is complete, and None when all are. `disease` is None where the settings of the trend apply.
    `incomplete` is [region]: the series whose newest counts are left out as probably incomplete, or None if none is.
    `ceiling` is [region]: the most that a period holds in a series that is suppressed, and infinite in any other.
    `scale` is [region]: where some rows were taken from a signal, what models divide them by, as found in all of it.
    """

    kind: Kind
    values: Floats
    reported: Floats
    forecast: Flags
    nowcast_sd: Floats | None = None
    unit: str | None = None
    upper_bound: float | None = None
    disease: Disease | None = None
    incomplete: Flags | None = None
    ceiling: Floats | None = None
    scale: Floats | None = None

    def take(self, rows: Rows) -> Self:
        arrays: dict[str, Any] = {name: one[rows] for name, one in vars(self).items() if isinstance(one, np.ndarray)}
        return replace(self, **arrays)


@dataclass(frozen=True)
class Panel:
    """Series that share one calendar. Nothing in a panel is dated on or after its origin, except `events`.

    `dates` is a regular run of days, or of weeks or months named by their last day, up to the last before the origin.
    `population` is NaN where unknown. `aggregate` marks regions that are sums of others.
    `events` holds covariates known in advance: [region, date], from `dates[0]` to well beyond the origin.
    `parent` maps a region to the nearest one above it that is in the panel, if any is.
    `unrelated` names signals that say nothing about each other, such as the diseases of a long table.
    """

    origin: dt.date
    period: Period
    dates: Dates
    regions: tuple[str, ...]
    population: Floats
    aggregate: Flags
    signals: Mapping[str, Signal]
    events: Mapping[str, Floats] = field(default_factory=dict)
    parent: Mapping[str, str] = field(default_factory=dict)
    unrelated: frozenset[str] = frozenset()

    @classmethod
    def from_counts(
        cls,
        counts: Mapping[str, npt.ArrayLike],
        origin: dt.date,
        period: Period = "day",
        population: npt.ArrayLike | None = None,
    ) -> Self:
        """Build a panel from clean [region, date] counts that end the day before the origin; all are forecast."""
        arrays = {name: np.atleast_2d(np.asarray(values, dtype=float)) for name, values in counts.items()}
        rows, length = next(iter(arrays.values())).shape
        calendar = Calendar.ending(period, np.datetime64(origin, "D") - 1)
        return cls(
            origin=origin,
            period=period,
            dates=calendar.last_day(calendar.position(np.datetime64(origin)) + np.arange(-length, 0)),
            regions=tuple(f"R{row + 1}" for row in range(rows)),
            population=np.full(rows, np.nan) if population is None else np.asarray(population, dtype=float),
            aggregate=np.zeros(rows, dtype=bool),
            signals={name: Signal("count", data, data, np.ones(rows, dtype=bool)) for name, data in arrays.items()},
        )

    def take(self, rows: Rows) -> Self:
        """Some of its regions. A slice shares this panel's arrays. A region whose parent is left out has none."""
        regions = self.regions[rows] if isinstance(rows, slice) else tuple(self.regions[row] for row in rows)
        taken = set(regions)
        return replace(
            self,
            regions=regions,
            population=self.population[rows],
            aggregate=self.aggregate[rows],
            signals={name: signal.take(rows) for name, signal in self.signals.items()},
            events={name: values[rows] for name, values in self.events.items()},
            parent={region: self.parent[region] for region in regions if self.parent.get(region) in taken},
        )

    def rows_of(self, regions: Iterable[str]) -> Ints:
        """-1 for a region that it lacks."""
        return np.fromiter((self._row_of.get(region, -1) for region in regions), dtype=int)

    @cached_property
    def _row_of(self) -> dict[str, int]:
        return {region: row for row, region in enumerate(self.regions)}

    @property
    def calendar(self) -> str:
        """Names the panel among a workspace's panels: `day`, `month`, or `week-` and the week's last day."""
        return self.periods.name

    @property
    def periods(self) -> Calendar:
        return Calendar.ending(self.period, self.dates[-1])

    @property
    def main_period(self) -> Period:
        """What its forecasts are weighted, compared and shown by: the week, or for monthly data the month."""
        return "month" if self.period == "month" else "week"

    @property
    def main_steps(self) -> int:
        """How many of its dates make a main period."""
        return 7 if self.period == "day" else 1

    @property
    def period_days(self) -> int:
        return PERIOD_DAYS[self.period]

    @property
    def forecast_signals(self) -> list[str]:
        return [name for name, signal in self.signals.items() if signal.forecast.any()]
