"""A daily panel as compartments, and forecast rates as the panel's own signals."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, Final

import numpy as np

from epitide.models.contract import Capabilities, Forecaster, Points, Prediction, Targets
from epitide.models.forecasters.papers.sird.rates import UNLIMITED_POPULATION, Compartments, rebuild
from epitide.models.history import recent
from epitide.panel import Flags, Floats, Ints, Panel, last_observed
from epitide.vocabulary import Kind

KINDS: Final[Mapping[str, Kind]] = {"cases": "count", "deaths": "count", "recovered": "count", "active": "level"}
INFECTIOUS_DAYS: Final = 14.0

_FEWEST_DAYS: Final = 14
_LONGEST_SILENCE_DAYS: Final = 56
# Past this share of the population, cases must be counting people twice, and susceptibles mean nothing.
_LARGEST_ATTACK_RATE: Final = 0.8


@dataclass(frozen=True)
class History:
    """`compartments` is [region, date]: whole from a region's first count of cases to its last, and NaN outside.

    `last` is [region], the position of that last day. A region in `declined` is all NaN, and its `last` is -1.
    `notes` says by region what was assumed.
    """

    compartments: Compartments
    last: Ints
    notes: Mapping[str, str]
    declined: Mapping[str, str]

    def recent(self, days: int) -> Compartments:
        """[region, day]: the run of `days` that ends on each region's own last day, padded with NaN."""
        window = self.compartments.windows(self.last[:, None], days)
        return window.map(lambda array: array[:, 0], self.compartments.population)

    def days_to_forecast(self, panel: Panel, targets: Targets) -> int:
        """How many days of rates carry the most out-of-date region to the last target."""
        earliest = self.last[self.last >= 0].min(initial=len(panel.dates) - 1)
        return int((targets.steps[-1] - panel.dates[earliest]).astype(int))

    def predictions(self, rates: Floats, panel: Panel, targets: Targets) -> dict[str, Prediction]:
        """Each of `sird_signals(panel)`, from [region, day, 3] rates for `days_to_forecast` days."""
        start = self.recent(1)
        future = rebuild(start, rates)
        ahead = (targets.steps - panel.dates[0]).astype(int) - self.last[:, None]
        wanted = (ahead >= 1) & (self.last >= 0)[:, None]

        def points(days: Floats) -> Points:
            values = np.take_along_axis(days, np.where(wanted, ahead - 1, 0), axis=-1)
            return Points(np.where(wanted, values, np.nan), self.declined, self.notes)

        def daily(totals: Floats, opening: Floats) -> Floats:
            return np.diff(totals - opening, axis=-1, prepend=0)

        by_signal = {
            "cases": daily(-future.susceptible, -start.susceptible),
            "deaths": daily(future.dead, start.dead),
            "recovered": daily(future.recovered, start.recovered),
            "active": future.active,
        }
        return {name: points(by_signal[name]) for name in sird_signals(panel)}


class RateForecaster(Forecaster):
    """Forecasts the rates, which rebuild the counts."""

    # `active` is a level, but no other level will do, so `signals` decides.
    capabilities: ClassVar[Capabilities] = Capabilities(periods=("day",), kinds=("count",), required_signals=("cases",))

    def signals(self, panel: Panel) -> list[str]:
        return sird_signals(panel)


def sird_signals(panel: Panel) -> list[str]:
    """The panel's forecast signals that compartments can give."""
    fitting = {name for name, signal in panel.signals.items() if KINDS.get(name) == signal.kind}
    if panel.period != "day" or "cases" not in fitting:
        return []
    return [name for name in panel.forecast_signals if name in fitting]


def from_panel(panel: Panel, infectious_days: float = INFECTIOUS_DAYS, fewest_days: int = _FEWEST_DAYS) -> History:
    """Only `cases` is needed. Gaps in cases and deaths are bridged, and reported active cases are taken as they are.

    On a day without reported recoveries they are what the change in reported active cases leaves. Failing that, one in
    `infectious_days` of the active cases recovers, which makes gamma constant.
    """
    cases, deaths, recovered, active = (_values(panel, name) for name in KINDS)
    declined = dict(_refusals(panel, cases, fewest_days))
    last = np.where([region in declined for region in panel.regions], -1, last_observed(cases))
    known = np.logical_or.accumulate(np.isfinite(cases), axis=1) & (np.arange(len(panel.dates)) <= last[:, None])
    # A column of nothing but zeros is one that nobody fills in.
    recovered = np.where(known & (np.nansum(recovered, axis=1, keepdims=True) > 0), recovered, np.nan)
    active = np.where(known, active, np.nan)
    cases, deaths = np.where(known, _bridged(cases), 0), np.where(known, _bridged(deaths), 0)
    prevalence, recoveries = _follow_active(cases, deaths, recovered, active, known, infectious_days)

    confirmed = cases.cumsum(axis=1)
    limited = confirmed[:, -1] < _LARGEST_ATTACK_RATE * panel.population
    population = np.where(limited, panel.population, UNLIMITED_POPULATION)
    arrays = (population[:, None] - confirmed, prevalence, recoveries.cumsum(axis=1), deaths.cumsum(axis=1))
    susceptible, prevalence, removed, dead = (np.where(known, array, np.nan) for array in arrays)
    notes = dict(_notes(panel, last, last_observed(np.fmax(recovered, active)), infectious_days))
    return History(Compartments(susceptible, prevalence, removed, dead, population), last, notes, declined)


def _values(panel: Panel, name: str) -> Floats:
    signal = panel.signals.get(name)
    if signal is None or signal.kind != KINDS[name]:
        return np.full((len(panel.regions), len(panel.dates)), np.nan)
    return signal.values.astype(float)


def _refusals(panel: Panel, cases: Floats, fewest_days: int) -> Iterator[tuple[str, str]]:
    for region, days, last in zip(panel.regions, np.isfinite(cases).sum(axis=1), last_observed(cases), strict=True):
        if days < fewest_days:
            yield region, f"needs {fewest_days} days of cases, has {days}"
        elif len(panel.dates) - last > _LONGEST_SILENCE_DAYS:
            yield region, f"needs recent cases, has none since {panel.dates[last]}"


def _bridged(counts: Floats) -> Floats:
    """Zero before a series starts, a straight line across its gaps, and its last week's mean after it ends."""
    bridged, days, last_week = np.zeros_like(counts), np.arange(counts.shape[1]), recent(counts, 7)
    for row, series in enumerate(counts):
        if len(seen := np.flatnonzero(np.isfinite(series))):
            bridged[row] = np.interp(days, seen, series[seen], left=0, right=np.nanmean(last_week[row]))
    return bridged


def _follow_active(
    cases: Floats, deaths: Floats, recovered: Floats, active: Floats, known: Flags, infectious_days: float
) -> tuple[Floats, Floats]:
    """[region, date] active cases and recoveries, with those that are NaN filled in day by day."""
    rows, first = np.arange(len(cases))[:, None], known.argmax(axis=1)
    first_week = (first[:, None] + np.arange(7)).clip(max=cases.shape[1] - 1)
    # A series can start in mid-epidemic, when as many are active as leave in one infectious period.
    leaving = np.where(np.isnan(recovered), cases, recovered + deaths)[rows, first_week]
    opening = infectious_days * np.median(leaving, axis=1)
    prevalence, recoveries, current = np.empty_like(cases), np.empty_like(cases), opening
    for day in range(cases.shape[1]):
        before = np.where(day <= first, opening, current)
        unresolved = before + cases[:, day] - deaths[:, day]
        unreported = np.isnan(active[:, day])
        inferred = np.where(unreported, before / infectious_days, np.maximum(unresolved - active[:, day], 0))
        recoveries[:, day] = np.where(np.isnan(recovered[:, day]), inferred, recovered[:, day])
        current = np.where(unreported, np.maximum(unresolved - recoveries[:, day], 0), active[:, day])
        prevalence[:, day] = current
    return prevalence, np.where(known, recoveries, 0)


def _notes(panel: Panel, last: Ints, last_reported: Ints, infectious_days: float) -> Iterator[tuple[str, str]]:
    for row in np.flatnonzero(last_reported < last):
        since = f" after {panel.dates[last_reported[row]]}" if last_reported[row] >= 0 else ""
        inference = f"inferred from a mean infectious period of {infectious_days:g} days"
        yield panel.regions[row], f"recoveries are not reported{since}, so they are {inference}"
