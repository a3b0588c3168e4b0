"""What a model sees of a window, and of the calendar around it. A feature is NaN where it is unknown."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from epitide.models.forecasters.windows.history import History, Windows, known_mean, read, soften
from epitide.models.forecasters.windows.trend import State, Trend, damped_trend, filter_state
from epitide.panel import Floats, Ints, Panel, row_products

OWN = "own"
LEVEL = "level"
SHARED = "shared"
COVARIATE = "covariate"

_TYPICAL_VOLATILITY = 0.15
_RATIO_WEEKS = 8
_RATIO_LAGS = 4
_WAVE_WEEKS = 8

YEAR_DAYS = 365.25
YEARS_COMPARED = 5
FASTEST_USUAL_GROWTH = 0.4


@dataclass(frozen=True)
class Features:
    """Windows as a model sees them. Every array starts with [window].

    `changes` holds blocks of features that are log changes, the series' own first. The name of a block that is alike
    for all regions starts with `SHARED`. `noisiness` and `conditions` are of order 1 and say how far to trust those.
    `season`, `year` and `events` come from `usual_growth`, `time_of_year` and `event_changes`.
    `prior` is [window, lead, level]: the prior's quantiles of the change, once `trend` is centred on them.
    """

    windows: Windows
    leads: Ints
    now: Floats
    state: State
    trend: Trend
    changes: Mapping[str, Floats]
    noisiness: Floats
    conditions: Floats
    season: Floats
    year: Floats
    events: Floats
    prior: Floats | None = None

    @property
    def start(self) -> Floats:
        """[window, lead, level]: the quantiles of the change before anything is learned."""
        return self.trend.quantiles() if self.prior is None else self.prior

    @cached_property
    def turn(self) -> Floats:
        """[window, lead]: how far the start lies from the damped trend."""
        return self.trend.centre - damped_trend(self.state, self.now, self.leads).centre


def joined(*parts: Features) -> Features:
    result: Features = replace(_concatenated(parts), leads=parts[0].leads)
    return result


def _concatenated(parts: Any) -> Any:
    first: Any = parts[0]
    if isinstance(first, Mapping):
        return {key: _concatenated([part[key] for part in parts]) for key in first}
    if is_dataclass(type(first)):
        names = [field.name for field in fields(first)]
        return type(first)(**{name: _concatenated([getattr(part, name) for part in parts]) for name in names})
    return None if first is None else np.concatenate(parts)


def covariates_of(panel: Panel, name: str) -> list[str]:
    """The other signals that hold any data, and are not unrelated to this one."""
    others = panel.signals.keys() - (panel.unrelated if name in panel.unrelated else {name})
    return sorted(other for other in others if (panel.signals[other].values > 0).any())


def only_informing(panel: Panel) -> set[str]:
    """The signals that are not themselves forecast."""
    return panel.signals.keys() - set(panel.forecast_signals)


def without_each(features: Features, covariates: Sequence[str], wanted: Collection[str]) -> dict[str, Features]:
    """By `wanted` covariate: the features as if it had stopped reporting."""

    def without(index: int) -> Features:
        blocks = f"{COVARIATE} {index}", f"{SHARED} {index}"
        blanks = {block: np.full_like(features.changes[block], np.nan) for block in blocks}
        return replace(features, changes={**features.changes, **blanks})

    return {name: without(index) for index, name in enumerate(covariates) if name in wanted}


def features_of(history: History, covariates: Sequence[History], windows: Windows, leads: Ints) -> Features:
    logs, state = read(history.bridged, windows, history.weeks_back(52)), filter_state(history, windows)
    shared = read(history.comovement.growth, windows, history.weeks_back(26))
    changes = {
        OWN: np.hstack([_own_course(logs, state), _newest_days(history, windows)]),
        SHARED: _recent(shared),
        "peers": history.peers(windows, history.weeks_back(3)),
        "relative": _against_others(history, windows, logs, shared, state),
        LEVEL: np.column_stack(
            [soften(state.level - known_mean(logs), 3) / 6, soften(state.level - known_mean(logs[:, :16]), 2) / 4]
        ),
        "turning": _turning(logs, state),
    }
    for index, covariate in enumerate(covariates):
        changes[f"{COVARIATE} {index}"], changes[f"{SHARED} {index}"] = _covariate(covariate, windows, logs)
    return Features(
        windows=windows,
        leads=leads,
        now=logs[:, 0],
        state=state,
        trend=damped_trend(state, logs[:, 0], leads),
        changes=changes,
        noisiness=noisiness(logs, state),
        conditions=_conditions(history, windows, logs, shared, state),
        season=usual_growth(history, windows, leads),
        year=time_of_year(history, windows),
        events=event_changes(history, windows, leads),
    )


def usual_ratio(logs: Floats, leader: Floats) -> Floats:
    """[window]: the ratio of two series' recent totals, given as [window, week back] logs. NaN if none overlap."""
    weights = 0.7 ** np.arange(_RATIO_WEEKS) * np.isfinite(logs[:, :_RATIO_WEEKS] + leader[:, :_RATIO_WEEKS])
    own, other = (np.nansum(weights * np.expm1(values[:, :_RATIO_WEEKS]), axis=1) + 0.5 for values in (logs, leader))
    return np.where(weights.any(axis=1), own / other, np.nan)


def _recent(growth: Floats) -> Floats:
    """The last three weeks' growth, and the mean of the four before."""
    return soften(np.column_stack([growth[:, :3], known_mean(growth[:, 3:7])]))


def _own_course(logs: Floats, state: State) -> Floats:
    """Growth also enters bent, as a steep rise need not fade in the way that a gentle one or a fall does."""
    growth = soften(state.growth)
    bent = [np.maximum(growth, 0), 2 * growth * np.abs(growth)]
    return np.column_stack([state.level - logs[:, 0], growth, *bent, _recent(-np.diff(logs[:, :8], axis=1))])


def _turning(logs: Floats, state: State) -> Floats:
    """Growth and its change, where the series stands high or above its earlier peak. Waves run out of people there."""
    growth, height = soften(state.growth), soften(state.level - known_mean(logs[:, :16]), 2)
    earlier_peak = np.fmax.reduce(logs[:, _WAVE_WEEKS:], axis=1)
    beyond_peak = np.maximum(soften(state.level - earlier_peak, 1.5), 0)
    speeding = growth - np.nan_to_num(soften(logs[:, 1] - logs[:, 3], 1.4)) / 2
    columns = [growth * height / 1.5, beyond_peak / 3, beyond_peak * growth, np.maximum(height, 0) * speeding]
    return np.column_stack(columns)


def _newest_days(history: History, windows: Windows) -> Floats:
    """How much faster the newest days grew than their week, which shows a turn sooner than weekly totals do."""
    if history.panel.period == "week":
        return np.empty((len(windows.rows), 0))
    days = (
        read(history.signal.values, windows, -np.arange(14)).reshape(-1, 2, 7) / history.unit[windows.rows, None, None]
    )
    totals = np.cumsum(days, axis=2) + 3
    growth = np.log(totals[:, 0] / totals[:, 1])
    typical_day = np.sort(np.log((days[:, 0] + 1) / (days[:, 1] + 1)), axis=1)[:, 3]
    return soften(np.column_stack([growth[:, [1, 3]], typical_day]) - growth[:, [6]], 0.4)


def _against_others(history: History, windows: Windows, logs: Floats, shared: Floats, state: State) -> Floats:
    """How far the series has outrun the shared course over 8 and 26 weeks, and its height per head among regions."""
    carried = logs[:, :26] + np.nancumsum(shared, axis=1) - np.nan_to_num(shared)
    per_head = history.bridged[windows.rows, windows.anchors] - history.log_population[windows.rows]
    height = per_head - history.common.per_head[windows.anchors]
    return np.column_stack(
        [
            soften(state.level - known_mean(carried[:, :8]), 1) / 2,
            soften(state.level - known_mean(carried), 2) / 4,
            soften(height, 2) / 5,
        ]
    )


def _covariate(covariate: History, windows: Windows, logs: Floats) -> tuple[Floats, Floats]:
    """Its growth up to its last value and the change that it implies at each lag, then its shared growth."""
    newest = Windows(windows.rows, covariate.latest[windows.rows, windows.anchors])
    leader = read(covariate.bridged, newest, covariate.weeks_back(_RATIO_WEEKS + _RATIO_LAGS))
    state = filter_state(covariate, newest)
    implied = [
        np.log1p(usual_ratio(logs, leader[:, lag:]) * np.expm1(leader[:, max(lag - 1, 0)])) - logs[:, 0]
        for lag in range(_RATIO_LAGS)
    ]
    raw = [
        soften(-np.diff(leader[:, :5], axis=1)),
        soften(np.column_stack(implied), 1.5),
        _newest_days(covariate, newest),
    ]
    own = np.column_stack([soften(state.growth), np.hstack(raw) * np.sqrt(1 - state.noise_share)[:, None]])
    shared = soften(read(covariate.comovement.growth, newest, covariate.weeks_back(4)))
    present = np.isfinite(covariate.bridged[windows.rows, windows.anchors])[:, None]
    return np.where(present, own, np.nan), np.where(present, shared, np.nan)


def noisiness(logs: Floats, state: State) -> Floats:
    volatilities = [np.log(_volatility(logs[:, :weeks]) / 0.2) for weeks in (6, 26)]
    smallness = [2 * np.exp(-np.maximum(state.level, 0) / root) for root in (1, 3)]
    oddness = 3 * soften(np.abs(state.level - logs[:, 0]), 0.5)
    return np.column_stack([np.log(state.noise / 0.15), *volatilities, *smallness, oddness, (state.level - 5) / 3])


def _volatility(logs: Floats) -> Floats:
    """The mean absolute change in growth over [window, week], counting a typical value as one more week."""
    bends = np.minimum(np.abs(np.diff(logs, n=2, axis=1)), 2.0)
    return np.asarray((np.nansum(bends, axis=1) + _TYPICAL_VOLATILITY) / (np.isfinite(bends).sum(axis=1) + 1))


def _conditions(history: History, windows: Windows, logs: Floats, shared: Floats, state: State) -> Floats:
    """How fast and how high the series runs, and how unsettled the regions are as a whole."""
    growth = soften(state.growth)
    turning = known_mean(np.abs(np.diff(shared[:, :6], axis=1)))
    scatter = known_mean(read(history.comovement.scatter, windows, history.weeks_back(3)))
    height = soften(state.level - known_mean(logs), 3) / 2
    return np.column_stack(
        [3 * np.abs(growth), 2 * growth, height, np.log((turning + 0.03) / 0.1), np.log((scatter + 0.03) / 0.15)]
    )


def usual_growth(history: History, windows: Windows, leads: Ints) -> Floats:
    """[window, 1 + lead]: the usual weekly growth just before the anchor, then the usual change at each lead.

    Usual means shared by the regions in the panel's other years, later ones included, so that two seasons can show
    how well one foretells the other. It is shrunk as if one more year had been flat.
    """
    week, weeks = history.week, leads / 7
    offsets = week * np.arange(-1, int(weeks.max()) + 2)
    dates = np.arange(offsets[0], history.logs.shape[1] + offsets[-1])
    years = np.setdiff1d(np.arange(-YEARS_COMPARED, YEARS_COMPARED + 1), 0)
    around = np.round(years * YEAR_DAYS / history.panel.period_days).astype(int)[:, None] + week * np.arange(-1, 2)
    growth = history.comovement.growth.clip(-FASTEST_USUAL_GROWTH, FASTEST_USUAL_GROWTH)
    by_year = known_mean(read(growth, Windows(dates, dates), around.ravel()).reshape(len(dates), *around.shape))
    usual = np.nansum(by_year, axis=1) / (np.isfinite(by_year).sum(axis=1) + 1)

    weekly = read(usual, Windows(windows.rows, windows.anchors - offsets[0]), offsets)
    share_of_week = (weeks - np.arange(len(offsets) - 2)[:, None]).clip(0, 1)
    return np.column_stack([weekly[:, :2].mean(axis=1), row_products(weekly[:, 2:], share_of_week)])


def time_of_year(history: History, windows: Windows) -> Floats:
    """[window, 2], unknown until there are two years: one cannot tell a season from a wave."""
    angle = 2 * np.pi * history.panel.dates[windows.anchors].astype("datetime64[D]").astype(float) / YEAR_DAYS
    seen_twice = np.isfinite(history.comovement.growth).sum() * history.panel.period_days >= 2 * YEAR_DAYS
    return np.where(seen_twice, np.column_stack([np.sin(angle), np.cos(angle)]), np.nan)


def event_changes(history: History, windows: Windows, leads: Ints) -> Floats:
    """[window, lead, 2 * event]: how an event's share of the week changed up to the anchor, and will from there."""
    week, events = history.week, history.panel.events
    ends = np.concatenate([[-week, 0], leads // history.panel.period_days])
    changes = np.zeros((len(windows.rows), len(leads), len(events), 2))
    for index, values in enumerate(events.values()):
        days = np.nan_to_num(read(values, windows, (ends[:, None] - np.arange(week)).ravel()))
        shares = days.reshape(-1, len(ends), week).mean(axis=2) / history.common.largest_events[index]
        changes[:, :, index, 0] = shares[:, [1]] - shares[:, [0]]
        changes[:, :, index, 1] = shares[:, 2:] - shares[:, [1]]
    return changes.reshape(len(windows.rows), len(leads), -1)
