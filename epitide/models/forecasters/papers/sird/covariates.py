"""Tests, vaccination and calendar events as arrays, and their screening by Kendall's tau."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Final, Self

import numpy as np
import numpy.typing as npt
import pandas as pd

from epitide.models.forecasters.papers.sird.rates import RATES, Compartments, to_rates
from epitide.models.history import thinned
from epitide.panel import Floats, Panel

OUTCOMES: Final = ("active", "recovered", "dead", "active_change", "recovered_change", "dead_change", *RATES)
PAST_THRESHOLD: Final = 0.3
# Ties cap tau. A flag that is up on 3 days in 100 cannot pass 0.25, however well it marks them.
EVENT_THRESHOLD: Final = 0.1

# The work grows with the square of the days, and a median needs no more regions than this.
_MOST_DAYS: Final = 400
_MOST_REGIONS: Final = 64


@dataclass(frozen=True)
class Covariates:
    """`past` is [region, date, name] on the panel's dates. `events` is the same, and runs on beyond the origin.

    Neither holds NaN, and neither is scaled.
    """

    past_names: tuple[str, ...]
    past: Floats
    event_names: tuple[str, ...]
    events: Floats

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.past_names, *self.event_names)

    def only(self, names: Collection[str]) -> Self:
        past, events = (
            [column for column, name in enumerate(group) if name in names]
            for group in (self.past_names, self.event_names)
        )
        return type(self)(
            tuple(self.past_names[column] for column in past),
            self.past[..., past],
            tuple(self.event_names[column] for column in events),
            self.events[..., events],
        )


@dataclass(frozen=True)
class Screening:
    """`tau` has a row for each covariate and a column for each of `OUTCOMES`: the median over regions, or NaN."""

    tau: pd.DataFrame
    kept: tuple[str, ...]


def covariates_of(panel: Panel, compartments: Compartments, future_days: int) -> Covariates:
    """`tests` is daily tests a head. `vaccinated` is the share of yesterday's unvaccinated susceptibles who got a dose.

    A missing day repeats the last known one, so nothing is read from a later day. `events` has `future_days` more days
    than the panel.
    """
    regions, days = len(panel.regions), len(panel.dates)
    past: dict[str, Floats] = {}
    if tests := panel.signals.get("tests"):
        past["tests"] = _carried(tests.values) / compartments.population[:, None]
    if vaccinated := panel.signals.get("vaccinated"):
        totals = vaccinated.values if vaccinated.kind == "level" else np.nancumsum(vaccinated.values, axis=1)
        past["vaccinated"] = _vaccination_rate(totals, compartments.susceptible)
    events = np.zeros((regions, days + future_days, len(panel.events)))
    for column, flags in enumerate(panel.events.values()):
        events[:, : flags.shape[1], column] = np.nan_to_num(flags[:, : days + future_days])
    stacked = np.stack(list(past.values()), axis=-1) if past else np.empty((regions, days, 0))
    return Covariates(tuple(past), stacked, tuple(panel.events), events)


def screen(covariates: Covariates, compartments: Compartments, training_days: npt.ArrayLike) -> Screening:
    """Keep a covariate whose tau with any outcome passes its threshold, in either direction.

    Only dates before position `training_days` are read; it is one number, or one for each region. A region where a
    covariate never varies has no say on it.
    """
    counts = compartments.counts
    outcomes = np.concatenate([counts, np.diff(counts, axis=1, prepend=np.nan), to_rates(compartments)], axis=-1)
    regions, days = counts.shape[:2]
    usable = np.isfinite(outcomes).all(axis=-1) & (np.arange(days) < np.asarray(training_days)[..., None])
    size = len(covariates.names)
    by_region = np.full((regions, size, len(OUTCOMES)), np.nan)
    for row in thinned(np.flatnonzero(usable.any(axis=1)), _MOST_REGIONS if size else 0):
        dates = thinned(np.flatnonzero(usable[row]), _MOST_DAYS)
        columns = np.column_stack([covariates.past[row, dates], covariates.events[row, dates], outcomes[row, dates]])
        by_region[row] = kendall_matrix(columns)[:size, size:]
    medians = pd.DataFrame(by_region.reshape(regions, -1)).median().to_numpy(float).reshape(size, len(OUTCOMES))
    thresholds = np.repeat([PAST_THRESHOLD, EVENT_THRESHOLD], [len(covariates.past_names), len(covariates.event_names)])
    passed = (np.abs(medians) > thresholds[:, None]).any(axis=1)
    kept = tuple(name for name, keep in zip(covariates.names, passed, strict=True) if keep)
    return Screening(pd.DataFrame(medians, index=list(covariates.names), columns=list(OUTCOMES)), kept)


def kendall_matrix(columns: Floats) -> Floats:
    """Kendall's tau-b between every two columns of [day, column]; NaN for a column that never varies.

    One product of matrices gives them all, where SciPy would be called once for each pair.
    """
    earlier, later = np.triu_indices(len(columns), 1)
    signs = np.sign(columns[later] - columns[earlier]).astype(np.float32)
    concordance = (signs.T @ signs).astype(float)
    untied = np.sqrt(np.where(concordance.diagonal() > 0, concordance.diagonal(), np.nan))
    return np.asarray(concordance / np.outer(untied, untied))


def _carried(values: Floats) -> Floats:
    return pd.DataFrame(values.T).ffill().fillna(0).to_numpy(float).T


def _vaccination_rate(totals: Floats, susceptible: Floats) -> Floats:
    """A rise across a gap is shared among the gap's days, and that pace stands until the next report."""
    reports = pd.DataFrame(totals.T)
    day_of_report = reports.notna().mul(np.arange(len(reports)), axis=0).where(reports.notna())
    pace = (reports - reports.ffill().shift()) / (day_of_report - day_of_report.ffill().shift())
    waiting = np.roll(_carried(susceptible) - _carried(totals), 1, axis=1)
    rate = _carried(pace.to_numpy(float).T) / np.where(waiting >= 1, waiting, np.inf)
    return np.asarray(rate.clip(0, 1))
