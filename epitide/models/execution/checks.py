"""Forecasts are checked to be finite, ordered, non-negative and, for a count, possible."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Final

import numpy as np

from epitide.models.contract import Capabilities, Quantiles, Targets
from epitide.models.history import NORMAL_QUANTILES, days_ahead, observed_steps
from epitide.panel import Flags, Floats, Panel, Signal
from epitide.vocabulary import MEDIAN

_LARGEST_STORED: Final = float(np.finfo(np.float32).max)
# Even after a long run of zeros, a single case is no surprise.
_SMALLEST_MEAN: Final = 0.05


@dataclass(frozen=True)
class Checked:
    """`quantiles.declined` has a reason for every wanted series that is empty; `dropped` names those that failed.

    `replaced` says, by region, why the baseline's forecast stands in for the ensemble's own.
    """

    quantiles: Quantiles
    dropped: frozenset[str]
    replaced: Mapping[str, str] = field(default_factory=dict)


def check(
    quantiles: Quantiles, panel: Panel, signal: Signal, targets: Targets, able: Capabilities | None = None
) -> Checked:
    """Mend what is harmless and drop a series whose forecast is not finite, or has a median above the population.

    Quantiles are sorted, and kept between zero and any upper bound. A count is made no surer than a Poisson count, no
    lower than the part of its week already observed, and no higher than the population.
    A period that is already reported has its value. Targets that the model is not `able` to give become NaN, as do
    series that are not to be forecast.
    """
    values: Floats = np.concatenate([quantiles.days, quantiles.weeks], axis=1, dtype=float)
    due = _due(able, panel, targets)
    reported = is_reported(panel, signal, targets)
    is_exempt = reported | ~due
    absent = np.asarray((np.isnan(values).all(axis=2) | is_exempt).all(axis=1))
    not_finite = ~absent & ~((np.abs(values) <= _LARGEST_STORED).all(axis=2) | is_exempt).all(axis=1)
    values[not_finite] = np.nan
    values[:, ~due] = np.nan
    np.clip(values, 0, signal.upper_bound, out=values)
    values.sort(axis=-1)

    too_large = np.zeros_like(absent)
    if signal.kind == "count":
        population = np.where(panel.population > 0, panel.population, np.inf)
        _add_counting_noise(values, observed_part(panel, signal, targets))
        too_large = np.asarray((values[..., MEDIAN] > population[:, None]).any(axis=1))
        np.minimum(values, population[:, None, None], out=values)
    if signal.ceiling is not None:
        periods = np.repeat(
            [1, panel.main_steps if signal.kind == "count" else 1], [len(targets.days), len(targets.weeks)]
        )
        np.minimum(values, np.outer(signal.ceiling, periods)[..., None], out=values)
    values[reported & due] = _reported_values(panel, signal, targets)[reported & due, None]
    values[absent | not_finite | too_large | ~signal.forecast] = np.nan

    faults = {panel.regions[row]: "gave values that are not finite" for row in _rows(not_finite, signal)} | {
        panel.regions[row]: f"gave a median above the population of {panel.population[row]:,.0f}"
        for row in _rows(too_large, signal)
    }
    reasons = _reasons(quantiles.declined, [panel.regions[row] for row in _rows(absent, signal)], due) | faults
    days, weeks = np.split(values, [len(targets.days)], axis=1)
    return Checked(Quantiles(days, weeks, reasons), frozenset(faults))


def _rows(flags: Flags, signal: Signal) -> list[int]:
    return [int(row) for row in np.flatnonzero(flags & signal.forecast)]


def _reasons(declined: Mapping[str, str], regions: list[str], due: Flags) -> dict[str, str]:
    unstated = "gave no forecast" if due.any() else "does not forecast so far ahead"
    return {region: declined.get(region, unstated) for region in regions}


def _due(able: Capabilities | None, panel: Panel, targets: Targets) -> Flags:
    """[target], days then weeks. The origin is day 1, and a week counts by its last day."""
    horizon_days = (targets.dates - np.datetime64(panel.origin, "D")).astype(int) + 1
    if able is None:
        return np.ones(len(horizon_days), dtype=bool)
    return np.asarray(
        (horizon_days <= (able.longest_horizon_days or np.inf)) & ((horizon_days > 0) | able.estimates_ended)
    )


def is_reported(panel: Panel, signal: Signal, targets: Targets) -> Flags:
    """[region, target]: it ended by the series' last report, so only other series need an estimate of it."""
    return np.asarray(days_ahead(panel, signal, targets.dates) <= 0)


def _by_target(signal: Signal, panel: Panel, targets: Targets) -> tuple[Floats, Floats]:
    """What is known of the targets' periods: [region, day], and [region, week, step within it]."""
    steps = observed_steps(panel, signal, targets)
    by_week = steps[:, : panel.main_steps * len(targets.weeks)].reshape(len(steps), len(targets.weeks), -1)
    return steps[:, np.searchsorted(targets.steps, targets.days)], by_week


def _reported_values(panel: Panel, signal: Signal, targets: Targets) -> Floats:
    """[region, target]. A gap is NaN, but a week with some days has their sum, or for a level its last day."""
    days, by_week = _by_target(signal, panel, targets)
    return np.hstack([days, np.nansum(by_week, axis=2) if signal.kind == "count" else by_week[..., -1]])


def observed_part(panel: Panel, signal: Signal, targets: Targets) -> Floats:
    """[region, target, 1]: what is already counted in each week."""
    if signal.nowcast_sd is not None:  # What a nowcast adds has not been seen yet.
        signal = replace(
            signal, values=np.where(signal.nowcast_sd > 0, np.fmin(signal.values, signal.reported), signal.values)
        )
    days, by_week = _by_target(signal, panel, targets)
    return np.hstack([np.zeros_like(days), np.nansum(by_week, axis=2)])[..., None]


def _add_counting_noise(values: Floats, observed: Floats) -> None:
    """Widen quantiles to those of a Poisson count of what is still to come, by the Cornish-Fisher approximation."""
    np.maximum(values, observed, out=values)
    median = values[..., [MEDIAN]]
    z = NORMAL_QUANTILES
    poisson = z * np.sqrt(np.maximum(median - observed, _SMALLEST_MEAN))
    poisson += (z**2 - 1) / 6
    np.rint(poisson, out=poisson)
    poisson += median
    # With the lower quantiles' signs turned, one maximum moves both sides outwards.
    outwards = np.where(z > 0, 1.0, -1.0)
    values *= outwards
    poisson *= outwards
    np.maximum(values, poisson, out=values)
    values *= outwards
    np.maximum(values, observed, out=values)
    values.sort(axis=-1)
