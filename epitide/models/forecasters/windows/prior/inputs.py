"""What the prior sees of a window. Heights are logs relative to the series' present level, so no unit enters."""

import re
from typing import Final

import numpy as np

from epitide.models.forecasters.windows.features import YEAR_DAYS, noisiness
from epitide.models.forecasters.windows.history import History, Windows, known_mean, read, soften
from epitide.models.forecasters.windows.trend import State
from epitide.panel import Floats, known_median

WEEKS_AHEAD: Final = 8
_WEEKS_SEEN: Final = 14
_YEARS: Final = 8
_WEEKS_AROUND: Final = np.arange(-3, WEEKS_AHEAD + 1)
# Days from an anchor to Christmas, around which care-seeking and reporting change in most countries.
_DAYS_TO_CHRISTMAS: Final = np.array([-21, -14, -10, -7, -3, 0, 4, 7, 11, 14, 21, 28, 35])
_FEWEST_REGIONS: Final = 3
_WINTER_VIRUS: Final = re.compile(r"(?<!para)influenza(?!e)|\bflu\b|\bili\b|\brsv\b", re.IGNORECASE)


def inputs_of(history: History, windows: Windows, state: State) -> Floats:
    """[window, input], with 0 for what is unknown."""
    logs = read(history.bridged, windows, history.weeks_back(53))
    disease = history.signal.disease
    is_winter_virus = bool(disease and _WINTER_VIRUS.search(disease.name))
    blocks = [
        _own_course(logs, state),
        noisiness(logs, state),
        _earlier_years(history, windows, logs, state),
        _other_regions(history, windows),
        _calendar(history, windows),
        np.tile([is_winter_virus, history.signal.kind == "rate"], (len(logs), 1)),
    ]
    return np.nan_to_num(np.hstack(blocks, dtype=np.float32))


def _own_course(logs: Floats, state: State) -> Floats:
    heights = logs - state.level[:, None]
    extremes = [extreme.reduce(heights[:, :weeks], axis=1) for extreme in (np.fmax, np.fmin) for weeks in (8, 26, 53)]
    weeks_since_peak = np.nan_to_num(heights[:, :26], nan=-np.inf).argmax(axis=1)
    return np.column_stack(
        [
            3 * soften(-np.diff(logs[:, :7], axis=1)),
            soften(heights[:, :_WEEKS_SEEN], 3),
            np.isnan(heights[:, [2, 4, 8, 13, 26, 52]]),
            soften(np.column_stack([*extremes, known_mean(heights[:, _WEEKS_SEEN:26])]), 5) / 2,
            np.log1p(weeks_since_peak) / 2,
            4 * soften(state.growth),
            np.log(state.growth_variance / 0.02),
        ]
    )


def _earlier_years(history: History, windows: Windows, logs: Floats, state: State) -> Floats:
    """The same weeks of earlier years, their peaks and their burden. Medians, since a year can be like no other."""
    count, level = len(logs), state.level[:, None]
    # Years before the calendar hold nothing, and would take most of the time.
    reached = min(max(int(len(history.panel.dates) * history.panel.period_days / YEAR_DAYS) + 1, 2), _YEARS)
    years = -np.round(np.arange(1, reached + 1) * YEAR_DAYS / history.panel.period_days).astype(int)
    weeks = np.arange(-26, 26)
    past = read(history.logs, windows, (years[:, None] + history.week * weeks).ravel()).reshape(count, reached, -1)

    def usual(by_year: Floats) -> Floats:
        flat = np.moveaxis(by_year, 1, -1).reshape(-1, reached)
        return known_median(flat).reshape(count, *by_year.shape[2:])

    around, then = past[:, :, 26 + _WEEKS_AROUND], known_mean(past[:, :, 25:28])
    changes = soften(around - then[..., None], 2.5)
    peaks = np.where(np.isfinite(past).sum(axis=2) >= 13, np.fmax.reduce(past, axis=2), np.nan)
    burden = np.log1p(np.nansum(np.expm1(logs[:, :20]), axis=1))
    burdens = np.log1p(np.nansum(np.expm1(past), axis=2)) + 0 * peaks
    course, own = usual(past), logs[:, 26::-1]
    weeks_to_peak = weeks[np.nan_to_num(course, nan=-np.inf).argmax(axis=1)] + 0 * usual(peaks)
    growth = np.diff(past[:, :, 22:34:2], axis=2).clip(-1, 1)
    heights = [
        usual(then),
        then[:, 0],
        usual(peaks),
        peaks[:, 0],
        np.fmax.reduce(peaks, axis=1),
        np.fmin.reduce(course, axis=1),
    ]
    return np.column_stack(
        [
            1.5 * usual(changes),
            changes[:, 0],
            3 * known_mean(np.moveaxis(np.diff(around, axis=2).clip(-0.7, 0.7), 1, -1)),
            soften(np.column_stack(heights) - level, 4) / 1.5,
            soften(np.column_stack([usual(burdens), burdens[:, 0]]) - burden[:, None], 4) / 1.5,
            soften(weeks_to_peak / 8, 2),
            soften(known_mean(own[:, -13:] - course[:, 14:27]), 3),
            _likeness(own, course[:, :27]),
            _likeness(own, past[:, 0, :27]),
            _likeness(past[:, 0], past[:, 1]),
            3 * known_mean(usual(np.abs(growth - usual(growth)[:, None]))),
            np.log1p(np.isfinite(then).sum(axis=1)),
            np.isfinite(then[:, 0]),
        ]
    )


def _likeness(one: Floats, other: Floats) -> Floats:
    """[window]: the correlation over the weeks that both have, shrunk where those are few or flat."""
    one, other = one + 0 * other, other + 0 * one
    one, other = (np.nan_to_num(values - known_mean(values)[:, None]) for values in (one, other))
    return np.asarray((one * other).sum(axis=1) / (np.sqrt((one**2).sum(axis=1) * (other**2).sum(axis=1)) + 0.3))


def _other_regions(history: History, windows: Windows) -> Floats:
    """The shared growth, how far it has come, and how many regions have turned. Unknown with few regions."""
    regions = history.comovement.reporting
    shared = read(
        np.where(regions >= _FEWEST_REGIONS, history.comovement.growth, np.nan), windows, history.weeks_back(20)
    )
    falling = read(history.comovement.falling / regions.clip(min=1), windows, history.weeks_back(2))
    behind = -np.nancumsum(shared, axis=1)
    columns = [
        4 * soften(shared[:, :5]),
        soften(np.column_stack([behind[:, 7], behind.max(axis=1), behind.min(axis=1)]), 4) / 1.5,
        3 * (falling - 0.5),
        np.log(regions[windows.anchors].clip(1, 30)) / 2,
    ]
    return np.where(np.isnan(shared[:, :1]), np.nan, np.column_stack(columns))


def _calendar(history: History, windows: Windows) -> Floats:
    dates = history.panel.dates[windows.anchors].astype("datetime64[D]")
    day = (dates - dates.astype("datetime64[Y]")).astype(float)
    to_christmas = (358 - day + 182) % 365 - 182
    angle = 2 * np.pi * day[:, None] / YEAR_DAYS * [1, 2]
    return np.hstack(
        [np.sin(angle), np.cos(angle), 1.5 * np.exp(-(((to_christmas[:, None] - _DAYS_TO_CHRISTMAS) / 4.5) ** 2))]
    )
