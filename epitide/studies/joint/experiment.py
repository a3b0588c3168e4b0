"""Running every model on every trial."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
import pandas as pd

from epitide.config.schema import Config
from epitide.models.forecasters.papers.joint.settings import NetworkSettings
from epitide.models.forecasters.papers.sird.clusters import PUBLISHED_CLUSTERING, ClusterSettings
from epitide.models.registry import load_members
from epitide.panel import Floats
from epitide.studies.joint import steps
from epitide.studies.joint.data import DAYS, GROUPS, MAIN, NETWORKS, PRIVATE, WHOLE_YEAR, EastJava, Group
from epitide.studies.joint.design import EVERY_REGION, Trial, every_region_trial, score, target_trials
from epitide.studies.joint.steps import DEFAULT_ENSEMBLE, default_ensemble
from epitide.studies.options import StudyOptions
from epitide.studies.run import Result, Run, Step

MIN_MAX_MAIN, MIN_MAX_PRIVATE = f"{MAIN}, min-max", f"{PRIVATE}, min-max"
# The paper's scale, loss and teacher forcing in the small network, which then has no anchor to start from.
_MIN_MAX: Final = {
    "scale": "min_max",
    "loss": "rates",
    "teacher_forcing": True,
    "private_rate_share": 1,
    "most_epochs": 20,
}


@dataclass(frozen=True)
class Plan:
    """`settings` are added to every network's. Each trial has at most `origins` test origins."""

    groups: Sequence[Group]
    seeds: tuple[int, ...]
    origins: int
    settings: Mapping[str, Any]
    clustering: ClusterSettings

    @classmethod
    def of(cls, options: StudyOptions) -> "Plan":
        if options.quick:
            return cls([WHOLE_YEAR], options.seeds or (0,), 3, {"most_epochs": 2}, ClusterSettings(most_clusters=4))
        if options.published:
            return cls(GROUPS, options.seeds or (0, 1, 2), len(DAYS), {"preset": "published"}, PUBLISHED_CLUSTERING)
        return cls(GROUPS, options.seeds or (0, 1, 2), 13, {}, ClusterSettings())

    def networks(self, trial: Trial) -> Iterator[tuple[str, NetworkSettings, tuple[int, ...]]]:
        """Each step's model and seeds. Published networks are too large for the seeds to train together."""
        models: dict[str, dict[str, Any]] = {name: {"variant": variant} for name, variant in NETWORKS.items()}
        published = "preset" in self.settings
        if trial.name == EVERY_REGION and not published:
            models |= {MIN_MAX_MAIN: models[MAIN] | _MIN_MAX, MIN_MAX_PRIVATE: models[PRIVATE] | _MIN_MAX}
        for name, settings in models.items():
            for seeds in [(seed,) for seed in self.seeds] if published else [self.seeds]:
                yield name, NetworkSettings(**{**settings, **self.settings}), seeds


@dataclass(frozen=True)
class Results:
    """`target_scores` and `region_scores` are `design.score`'s rows, for the paper's targets and for every region."""

    clusterings: Mapping[Group, Result]
    target_scores: pd.DataFrame
    region_scores: pd.DataFrame
    every_region: Trial
    region_counts: Mapping[str, Floats]
    epochs: pd.DataFrame
    attributions: Result


def run_experiment(run: Run, data: EastJava, plan: Plan) -> Results:
    every_region = every_region_trial(data, plan.origins)
    trials = [every_region, *(trial for group in plan.groups for trial in target_trials(data, group, plan.origins))]
    by_group = {group: [trial for trial in trials if trial.group == group.name] for group in plan.groups}
    clusterings = _cluster(run, plan.clustering, by_group)
    clusters = {group.name: result["clusters"] for group, result in clusterings.items()}

    simple = run.steps("Baselines", [Step(trial.label, steps.simple_models, {"trial": trial}) for trial in trials])
    jobs = [(trial, *network) for trial in trials for network in plan.networks(trial)]
    trained = run.steps("Networks", [_network_step(*job, clusters[job[0].group]) for job in jobs])
    service = _default_ensemble(run, by_group)

    counts: dict[str, dict[str, Floats]] = {trial.label: {} for trial in trials}
    epochs = []
    for step, ((trial, model, settings, _), result) in enumerate(zip(jobs, trained, strict=True)):
        earlier = counts[trial.label].get(model, result["counts"][:0])
        counts[trial.label][model] = np.concatenate([earlier, result["counts"]])
        epochs.append(result["epochs"].assign(step=step, trial=trial.name, model=model, limit=settings.most_epochs))
    for trial, by_model in zip(trials, simple, strict=True):
        counts[trial.label] |= {**by_model, DEFAULT_ENSEMBLE: service[trial.label]}
    scores = [score(trial, counts[trial.label], data.regions) for trial in trials]
    attributions = next(result for result in trained if "inputs" in result)
    return Results(
        clusterings,
        pd.concat(scores[1:]),
        scores[0],
        every_region,
        counts[every_region.label],
        pd.concat(epochs, ignore_index=True),
        attributions,
    )


def _cluster(run: Run, settings: ClusterSettings, trials: Mapping[Group, Sequence[Trial]]) -> dict[Group, Result]:
    """Regions start on different days, so one's training days can fall in another's test. Those are left out."""
    pending = []
    for group, own in trials.items():
        before = min(trial.split.known_days for trial in own)
        arguments = {"compartments": own[0].compartments, "before": before, "settings": settings}
        pending.append(Step(group.name, steps.cluster, arguments))
    # Each worker would compile tslearn's code again, which takes longer than the clustering.
    results = zip(trials.items(), run.steps("Clustering", pending, parallel=False), strict=True)
    return {group: _oldest_first(result, own[0]) for (group, own), result in results}


def _oldest_first(clustering: Result, trial: Trial) -> Result:
    """A group can give every region as many days. On a target's dates, the one that started first is the longest."""
    starts = np.isfinite(trial.compartments.active).argmax(axis=1)
    return {**clustering, "clusters": [sorted(one, key=starts.__getitem__) for one in clustering["clusters"]]}


def _default_ensemble(run: Run, trials: Mapping[Group, Sequence[Trial]]) -> dict[str, Floats]:
    """Counts by the trial's label."""
    members = load_members(Config())
    pending = [Step(group.name, default_ensemble, {"trials": own, "members": members}) for group, own in trials.items()]
    results = zip(trials.values(), run.steps(DEFAULT_ENSEMBLE, pending), strict=True)
    return {trial.label: result[str(position)] for own, result in results for position, trial in enumerate(own)}


def _network_step(
    trial: Trial, model: str, settings: NetworkSettings, seeds: Sequence[int], clusters: Sequence[Sequence[int]]
) -> Step:
    explain = trial.name == EVERY_REGION and model == MAIN
    arguments = {"trial": trial, "settings": settings, "clusters": clusters, "seeds": seeds, "explain": explain}
    return Step(f"{trial.label}, {model}", steps.networks, arguments)
