"""What a model sees of a window. Features are of order 1, NaN where unknown, and use nothing after the anchor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epitide.models.windows.history import History, Windows, known_mean, read
from epitide.models.windows.trend import volatility
from epitide.panel import Floats, Ints, Panel

WEEKS_IN_YEAR = 52
SEASONS_COMPARED = 4


@dataclass(frozen=True)
class Features:
    """`values` is [window, feature]. Related features share a number in `groups`; the recent course is 0."""

    values: Floats
    groups: Ints


def covariates_of(panel: Panel, name: str) -> list[str]:
    """The other signals that hold any data."""
    return sorted(other for other, signal in panel.signals.items() if other != name and (signal.values > 0).any())


def describe(history: History, covariates: Sequence[History], windows: Windows) -> Features:
    blocks = [
        np.hstack([_own_course(history, windows), _size(history, windows), _newest_days(history, windows)]),
        _standing(history, windows),
        _squash(read(history.shared_growth, windows, _weeks_back(history, 4))),
        _season(history, windows),
        *(_covariate(history, covariate, windows) for covariate in covariates),
    ]
    groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    return Features(np.hstack(blocks).astype(np.float32), groups)


def _weeks_back(history: History, count: int) -> Ints:
    return -history.week * np.arange(count)


def _squash(changes: Floats) -> Floats:
    """Leaves ordinary weekly changes near linear, and tames those that a backlog makes."""
    return np.asarray(np.arcsinh(3 * changes))


def _own_course(history: History, windows: Windows) -> Floats:
    logs = read(history.bridged, windows, _weeks_back(history, 16))
    return np.column_stack(
        [
            _squash(logs[:, :6] - logs[:, 1:7]),
            _squash((logs[:, :1] - logs[:, [2, 4, 8, 12]]) / [2, 3, 4, 5]),
            np.log(volatility(logs[:, :6]) / 0.2),
            np.log(volatility(logs) / 0.2),
        ]
    )


def _size(history: History, windows: Windows) -> Floats:
    now = history.logs[windows.rows, windows.anchors]
    return np.column_stack([(now - 5) / 3, 2 * np.exp(-now / 2)])


def _standing(history: History, windows: Windows) -> Floats:
    """How high the series stands: against its past year's mean and peak, its recent trough, and per head."""
    logs = read(history.bridged, windows, _weeks_back(history, WEEKS_IN_YEAR))
    now = logs[:, 0]
    population = history.panel.population[windows.rows]
    per_head = now - np.log(np.where(population > 0, population, np.nan) / 1e5)
    return np.column_stack(
        [
            (now - known_mean(logs)) / 2,
            (now - np.fmax.reduce(logs, axis=1)) / 2 + 1,
            (now - np.fmin.reduce(logs[:, : WEEKS_IN_YEAR // 2], axis=1)) / 2 - 1,
            (per_head - 2) / 3,
        ]
    )


def _newest_days(history: History, windows: Windows) -> Floats:
    """The newest days against the same days a week before, which shows a turn sooner than weekly totals do."""
    if history.panel.period == "week":
        return np.empty((len(windows.rows), 0))
    days = read(history.panel.signals[history.name].values, windows, -np.arange(14))
    totals = np.log1p(np.cumsum(days.reshape(-1, 2, 7), axis=2))
    ratios = np.log1p(days[:, :7]) - np.log1p(days[:, 7:])
    largest_share = (days.reshape(-1, 2, 7).max(axis=2) + 1) / (np.exp(totals[:, :, -1]) + 6)
    return np.column_stack(
        [
            _squash(totals[:, 0, [1, 3]] - totals[:, 1, [1, 3]]),
            _squash(np.median(ratios, axis=1)),
            np.log(4 * largest_share),
            3 * (days.reshape(-1, 2, 7) == 0).mean(axis=2),
        ]
    )


def _season(history: History, windows: Windows) -> Floats:
    """The time of year, and the growth that followed it in past years. One year cannot tell a season from a wave."""
    years_back = -WEEKS_IN_YEAR * np.arange(1, SEASONS_COMPARED + 1)
    weeks = years_back + np.arange(-1, 7)[:, None]
    growth = read(history.shared_growth, windows, history.week * weeks.ravel()).reshape(-1, 4, 2, SEASONS_COMPARED)
    usual_growth = known_mean(_squash(growth.mean(axis=2)))
    angle = 2 * np.pi * history.panel.dates[windows.anchors].astype("datetime64[D]").astype(float) / 365.25
    season = np.column_stack([usual_growth, np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)])
    seen_twice = (~np.isnan(history.shared_growth)).sum() >= 2 * WEEKS_IN_YEAR * history.week
    return season if seen_twice else np.full_like(season, np.nan)


def _covariate(history: History, covariate: History, windows: Windows) -> Floats:
    """Its growth up to its last value, and how far the series is from its usual ratio to it, now and 2 weeks back."""
    newest = Windows(windows.rows, covariate.latest[windows.rows, windows.anchors])
    logs = read(covariate.bridged, newest, _weeks_back(history, 10))
    ratios = read(history.bridged, windows, _weeks_back(history, 8))[:, :, None] - np.stack(
        [logs[:, :8], logs[:, 2:]], axis=2
    )
    features = np.column_stack(
        [
            _squash(logs[:, :4] - logs[:, 1:5]),
            _squash(ratios[:, 0] - known_mean(ratios.transpose(0, 2, 1))),
            _squash(read(covariate.shared_growth, newest, _weeks_back(history, 2))),
            _newest_days(covariate, newest)[:, :3],
            np.exp(-logs[:, 0] / 2) + 0.5,
        ]
    )
    present = ~np.isnan(covariate.bridged[windows.rows, windows.anchors])
    return np.where(present[:, None], features, np.nan)
