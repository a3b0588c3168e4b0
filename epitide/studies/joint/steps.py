"""The study's steps. A model's result is `counts`: [seed, target, window, day, 3] active, recovered and dead."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Final

import numpy as np
import pandas as pd

from epitide.config.schema import ForecastSettings
from epitide.errors import EpitideError
from epitide.models.contract import Forecaster
from epitide.models.execution.fitting import Schedule
from epitide.models.forecasters.papers.joint.anchor import project_anchor
from epitide.models.forecasters.papers.joint.groups import Group, Progress, form_groups
from epitide.models.forecasters.papers.joint.settings import HORIZON, NetworkSettings
from epitide.models.forecasters.papers.joint.windows import possible_members
from epitide.models.forecasters.papers.sird import comparators
from epitide.models.forecasters.papers.sird.clusters import ClusterSettings, cluster_regions
from epitide.models.forecasters.papers.sird.covariates import screen
from epitide.models.forecasters.papers.sird.rates import Compartments, flows_and_exposures, rebuild, to_rates
from epitide.models.forecasting import Fits, ForecastStep, Setup
from epitide.panel import Floats, Panel, Signal
from epitide.studies.joint.data import ARIMA_SIRD, DAYS, FIRST_DAY, SIRD, EastJava
from epitide.studies.joint.design import Trial, split_days
from epitide.studies.run import Result
from epitide.vocabulary import ENSEMBLE, MEDIAN, QUANTILE_COLUMNS

LAST_VALUE, DRIFT, ANCHOR = "Last value", "Drift", "Anchor alone"
_DRIFT_DAYS: Final = 7
# Neighbouring windows overlap, and the least-squares fits are slow.
_TUNING_STRIDE: Final = 3

DEFAULT_ENSEMBLE: Final = "Default ensemble"
DAYS_BETWEEN_UPDATES: Final = 28
_SIGNALS: Final = ("active", "recovered", "deaths")
# These levels are evenly spaced, so their mean is close to the expected value.
_EVEN_LEVELS: Final = QUANTILE_COLUMNS[2:-2]


def correlate(data: EastJava) -> Result:
    screening = screen(data.covariates, data.compartments, data.compartments.active.shape[1])
    return {"tau": screening.tau, "kept": screening.kept}


def cluster(compartments: Compartments, before: int, settings: ClusterSettings) -> Result:
    """From each region's own training days, and none from position `before` on."""
    series = []
    for rates, active in zip(to_rates(compartments), compartments.active, strict=True):
        days = np.flatnonzero(np.isfinite(active))
        series.append(rates[: min(split_days(days[0], days[-1]).training_days, before)])
    found = cluster_regions(series, settings)
    return {
        "k": found.k,
        "silhouette": found.silhouettes.get(found.k),
        "clusters": found.clusters,
        "outliers": found.outliers,
    }


def networks(
    trial: Trial, settings: NetworkSettings, clusters: Sequence[Sequence[int]], seeds: Sequence[int], explain: bool
) -> Result:
    from epitide.models.forecasters.papers.joint.forecasting import attribute, forecast_rates
    from epitide.models.forecasters.papers.joint.training import train

    groups = [group for seed in seeds for group in _groups(trial, settings, clusters, seed)]
    members, progress = train(settings, trial.compartments, trial.covariates, groups, trial.split)
    rows = np.flatnonzero(members.is_target)
    seed_of = np.array([seeds.index(group.seed) for group in groups])[members.group[rows]]
    targets = members.select(rows[np.lexsort((members.region[rows], seed_of))])
    ends = np.tile(trial.ends, (len(rows), 1))
    rates = forecast_rates(settings, targets, trial.compartments, trial.covariates, ends, HORIZON)
    counts = rebuild(trial.compartments[targets.region].windows(trial.ends, 1), rates).counts
    result: dict[str, Any] = {
        "counts": counts.reshape(len(seeds), len(trial.targets), *counts.shape[1:]),
        "epochs": _epochs(groups, progress),
    }
    if explain:
        by_region = np.tile(trial.ends, (len(trial.compartments.active), 1))
        result |= attribute(settings, targets, trial.compartments, trial.covariates, by_region)
    return result


def simple_models(trial: Trial) -> Result:
    """By model. The paper's two comparators choose their settings on the validation days."""
    compartments = trial.compartments[np.array(trial.targets)]
    recent = compartments.windows(trial.ends, _DRIFT_DAYS + 1)
    last, daily = recent.counts[:, :, -1:], (recent.counts[:, :, -1:] - recent.counts[:, :, :1]) / _DRIFT_DAYS
    counts = {
        LAST_VALUE: np.repeat(last, HORIZON, axis=2),
        DRIFT: np.maximum(last + daily * np.arange(1, HORIZON + 1)[:, None], 0),
        ANCHOR: rebuild(recent, project_anchor(compartments, trial.ends, HORIZON)).counts,
    }
    ends = trial.split.validation_ends()[::_TUNING_STRIDE]
    for name, candidates in ((ARIMA_SIRD, comparators.PUBLISHED_ARIMA_SIRD), (SIRD, comparators.PUBLISHED_SIRD)):
        chosen = comparators.tune(candidates, compartments, ends, HORIZON)
        counts[name] = comparators.forecast_windows(chosen, compartments, trial.ends, HORIZON).counts
    return {name: values[None] for name, values in counts.items()}


def _groups(trial: Trial, settings: NetworkSettings, clusters: Sequence[Sequence[int]], seed: int) -> list[Group]:
    """A source that starts too late to have a training window is left out. An outlier trains alone."""
    trains, _ = possible_members(trial.compartments, trial.split, settings.past_days)
    if not settings.uses_clusters:
        clusters = [range(len(trains))]
    clustered = {region for one in clusters for region in one}
    groups = []
    for one in [*clusters, *([target] for target in trial.targets if target not in clustered)]:
        if targets := [region for region in one if region in trial.targets]:
            groups += form_groups(settings.variant, [region for region in one if trains[region]], targets, seed)
    return groups


def _epochs(groups: Sequence[Group], progress: Progress) -> pd.DataFrame:
    epoch, group = np.nonzero(~np.isnan(progress.validation_error))
    return pd.DataFrame(
        {
            "team": group,
            "targets": np.array([len(one.targets) for one in groups])[group],
            "sources": np.array([len(one.sources) for one in groups])[group],
            "epoch": epoch,
            "training_loss": progress.training_loss[epoch, group],
            "validation_error": progress.validation_error[epoch, group],
        }
    )


def default_ensemble(trials: Sequence[Trial], members: Sequence[Forecaster]) -> Result:
    """Counts by the position of each of one group's trials.

    The models are fitted at the group's first test origin, and updated from time to time on the way to its last.
    """
    origins = sorted((int(end), position) for position, trial in enumerate(trials) for end in trial.ends)
    everyone = replace(trials[0], targets=tuple(sorted({target for trial in trials for target in trial.targets})))
    setup = Setup(
        members, forecast=ForecastSettings(days=HORIZON, weeks=3), schedule=Schedule(math.inf, DAYS_BETWEEN_UPDATES)
    )
    fits: Fits = {}
    counts: list[list[Floats]] = [[] for _ in trials]
    for end, position in origins:
        whole = panel_at(everyone, end)
        step = ForecastStep([whole], setup)
        fits = {(one.name, "day"): step.train(one, whole, fits.get((one.name, "day"))) for one in members}
        made = ForecastStep([panel_at(trials[position], end)], setup).run(fits)
        counts[position].append(_counts(made.table, trials[position], end))
    return {str(position): np.stack(windows, axis=1)[None] for position, windows in enumerate(counts)}


def panel_at(trial: Trial, end: int) -> Panel:
    """Every region's days up to position `end`. Only the targets are forecast."""
    known = trial.compartments.between(0, end + 1)
    cases, recovered, deaths = np.moveaxis(flows_and_exposures(known)[0], -1, 0)
    wanted = np.isin(np.arange(len(cases)), trial.targets) & np.isfinite(cases[:, -1])
    none = np.zeros(len(cases), dtype=bool)
    return Panel(
        origin=FIRST_DAY + dt.timedelta(days=int(end) + 1),
        period="day",
        dates=DAYS[: end + 1].to_numpy("datetime64[D]"),
        regions=tuple(map(str, range(len(cases)))),
        population=known.population,
        aggregate=none,
        signals={
            "cases": Signal("count", cases, cases, none),
            "active": Signal("level", known.active, known.active, wanted),
            "recovered": Signal("count", recovered, recovered, wanted),
            "deaths": Signal("count", deaths, deaths, wanted),
        },
    )


def _counts(table: pd.DataFrame, trial: Trial, end: int) -> Floats:
    """[target, day, 3]. Totals add up each day's expected count, since the medians of small counts sum too low."""
    wanted = pd.MultiIndex.from_product([list(map(str, trial.targets)), range(1, HORIZON + 1), _SIGNALS])
    rows = table[(table["model"] == ENSEMBLE) & (table["period"] == "day")]
    rows = rows.set_index(["region", "horizon", "signal"]).reindex(wanted)
    if rows[QUANTILE_COLUMNS[MEDIAN]].isna().any():
        raise EpitideError(f"The default ensemble left out a series in the trial '{trial.label}'.")
    median, mean = (
        values.to_numpy(float).reshape(len(trial.targets), HORIZON, -1)
        for values in (rows[QUANTILE_COLUMNS[MEDIAN]], rows[_EVEN_LEVELS].mean(axis="columns"))
    )
    totals = trial.compartments.counts[list(trial.targets), end, None, 1:] + mean[..., 1:].cumsum(axis=1)
    return np.concatenate([median[..., :1], totals], axis=-1)
