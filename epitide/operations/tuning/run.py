"""Tuning one model: search, check the best settings on later origins, and store the verdict."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

from epitide import progress
from epitide.config.base import parse_settings
from epitide.config.operating import TuningSettings
from epitide.config.schema import Config
from epitide.models.forecasting import Setup
from epitide.models.registry import load_ensemble, load_members
from epitide.models.tunable import search_space
from epitide.operations.tuning.search import Found, Search, TrialStore
from epitide.operations.tuning.validation import Fold, Folds, ModelFailedError, Tuned, Validation
from epitide.pipeline.forecast import as_tuned, open_space, with_settings
from epitide.storage.database.connection import open_store
from epitide.storage.fits import Tuning, record_tuning
from epitide.storage.runs import recorded_run
from epitide.vocabulary import BASELINE
from epitide.wording import counted
from epitide.workspace import TUNING_FOLDER, TUNING_STORAGE_VARIABLE, Workspace


@dataclass(frozen=True)
class Outcome:
    """`summary` is for the user. `tuning` is None if there was nothing to check, and `failed` if that is a fault."""

    summary: str
    tuning: Tuning | None = None
    found: Found | None = None
    failed: bool = False


def choose_models(config: Config, names: Sequence[str]) -> list[Tuned]:
    """The named models, or else the configured members and the ensemble."""
    loaded: list[Tuned] = [*load_members(config, names), load_ensemble(config)]
    return [model for model in loaded if (model.name in names if names else model.name != BASELINE)]


def choose_limits(config: Config, **given: float | None) -> TuningSettings:
    changed = {key: value for key, value in given.items() if value is not None}
    return parse_settings(TuningSettings, config.tuning.model_dump() | changed, "tune")


def trial_store(workspace: Workspace) -> TrialStore:
    return TrialStore(workspace.root / TUNING_FOLDER, os.environ.get(TUNING_STORAGE_VARIABLE))


def nothing_to_tune(configured: Tuned) -> Outcome | None:
    if open_space(configured):
        return None
    keys = ", ".join(search_space(type(configured)))
    reason = f"the config sets all its tunable keys ({keys})" if keys else "it declares no tunable settings"
    return Outcome(f"{configured.name}: nothing to tune, as {reason}.")


def tune(folds: Folds, configured: Tuned, limits: TuningSettings) -> Outcome:
    """Takes the run lock only to store the verdict."""
    workspace, name = folds.workspace, configured.name
    current = as_tuned(configured, workspace, folds.vantage)
    before = current.model_dump(mode="json", include=set(open_space(configured)))
    with progress.step(f"Searching the settings of {name}"):
        cores = workspace.config.training.workers if limits.workers == 1 else 1
        searched, unseen = (_validation(workspace, part, configured, cores) for part in (folds.search, folds.check))
        if not searched.targets or not unseen.targets:
            return Outcome(f"{name}: not tuned, as the origins have no observed week of a signal that it forecasts.")
        found = Search(configured, searched, trial_store(workspace), workspace.config.forecast.seed).run(before, limits)

    heading = f"{name}: {_describe_trials(found)}"
    if found.best is None:
        advice = f"The last failure: {found.failures[-1]}" if found.failures else "Give it more --minutes."
        return Outcome(f"{heading}\n  No trial ran to its end. {advice}", found=found, failed=True)
    with progress.step(f"Checking the best settings of {name}"):
        # The service falls back on the baseline, so that is the mark to beat if the current settings fail.
        score_before = _score(unseen, current)
        score_after = score_before if found.best == before else _score(unseen, with_settings(configured, found.best))
        score_before = unseen.baseline_score() if score_before is None else score_before
    tuning = Tuning(
        model=name,
        known_on=workspace.today(),
        newest_observation=folds.newest_observation,
        trials=found.trials,
        settings_before=before,
        settings_after=found.best,
        wis_log_before=score_before,
        wis_log_after=score_after,
        accepted=score_after is not None and score_after < score_before * (1 - limits.least_gain_pct / 100),
    )
    with recorded_run(workspace, "tune"), open_store(workspace) as db:
        record_tuning(db, tuning)
    return Outcome("\n  ".join([heading, *_describe_check(tuning, folds.check, limits)]), tuning, found)


def _validation(workspace: Workspace, folds: Sequence[Fold], model: Tuned, cores: int | None) -> Validation:
    setup = Setup.of(workspace.config)
    members = [as_tuned(member, workspace, folds[0].vantage) for member in setup.members]
    return Validation(folds, model, replace(setup, members=members), cores)


def _score(validation: Validation, model: Tuned) -> float | None:
    try:
        return validation.score(model)
    except ModelFailedError:
        return None


def _describe_trials(found: Found) -> str:
    counts = f"{found.resumed} from earlier runs, {found.pruned} pruned, {len(found.failures)} failed"
    return f"{counted(found.trials, 'trial')} ({counts})."


def _describe_check(tuning: Tuning, folds: Sequence[Fold], limits: TuningSettings) -> list[str]:
    def line(label: str, settings: dict[str, object], score: float | None) -> str:
        values = (
            f"{key} = {format(value, '.4g' if isinstance(value, float) else '')}" for key, value in settings.items()
        )
        return f"{label} {'failed' if score is None else format(score, '.4f')} with {', '.join(values)}"

    if tuning.accepted:
        verdict = "Accepted: the next run uses them."
    elif tuning.settings_after == tuning.settings_before and tuning.trials == 1:
        verdict = "Unchanged: only the current settings were tried. Run it again, with more --minutes or --trials."
    elif tuning.settings_after == tuning.settings_before:
        verdict = "Unchanged: the search found nothing better than the current settings."
    else:
        verdict = f"Not accepted: they are not over {limits.least_gain_pct:g}% better. The current settings stay."
    return [
        f"Log-scale WIS on the unseen origins, {folds[0].vantage.origin} to {folds[-1].vantage.origin}:",
        line("before", tuning.settings_before, tuning.wis_log_before),
        line("after ", tuning.settings_after, tuning.wis_log_after),
        verdict,
    ]
