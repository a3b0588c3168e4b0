"""Bringing each model to an origin: a full fit when one is due, a cheap update otherwise."""

import datetime as dt
import logging
from dataclasses import dataclass
from typing import Literal

from epitide import __version__
from epitide.models.contract import Context, FittedModel, Forecaster, Targets
from epitide.models.execution.cluster import configured_mapper
from epitide.models.execution.sanity import fault_of
from epitide.models.execution.saving import from_bytes, to_bytes
from epitide.models.execution.triggers import recent_levels
from epitide.panel import Panel
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.retraining import Due, why_due
from epitide.pipeline.settings import as_tuned
from epitide.quality.truths import TRUTH_KEY
from epitide.storage import fits as saved_models
from epitide.storage.database.connection import open_store
from epitide.storage.files import digest
from epitide.storage.fits import SavedModel
from epitide.storage.forecasts import TRACK_RECORD_WEEKS, past_forecasts
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)

_FROM_SCRATCH = Due("from_scratch", "a full fit from scratch was asked for")


@dataclass(frozen=True)
class Trained:
    """One model on one panel.

    `failure` says why a fit or an update was not used. The current model is then `kept`; without one, `saved` is None.
    """

    model: str
    calendar: str
    action: Literal["fitted", "updated", "reused", "kept", "failed"]
    saved: SavedModel | None = None
    failure: str | None = None

    @property
    def summary(self) -> str:
        model = f"Model '{self.model}'" + ("" if self.calendar == "day" else f" ({self.calendar})")
        if self.saved is None:
            return f"{model} could not be fitted, and is left out. {self.failure}"
        return f"{model}: {self.action}, version {self.saved.version}, last fitted in full for {self.saved.trained_on}."


class Contexts:
    """Each panel's context. It is built on first use, because a rerun needs none."""

    def __init__(self, data: KnownData) -> None:
        self._data = data
        self._built: dict[str, Context] = {}

    def of(self, panel: Panel) -> Context:
        if panel.calendar not in self._built:
            self._built[panel.calendar] = self._build(panel)
        return self._built[panel.calendar]

    def _build(self, panel: Panel) -> Context:
        data, config = self._data, self._data.workspace.config
        with open_store(data.workspace) as db:
            past = past_forecasts(db, data.vantage)
        # The truth comes from this origin's data, not from the stored scores, which follow later revisions.
        truths = data.truths(since=panel.origin - dt.timedelta(weeks=TRACK_RECORD_WEEKS))
        return Context(
            targets=Targets.of(panel, config.forecast),
            seed=config.forecast.seed,
            reconcile=config.forecast.reconcile,
            map=configured_mapper(config.training),
            limit_seconds=config.training.model_limit_seconds,
            track_record=past.merge(truths[[*TRUTH_KEY, "observed"]], on=TRUTH_KEY),
        )


def train(
    data: KnownData, contexts: Contexts, forecaster: Forecaster, retrain_after_days: int, from_scratch: bool = False
) -> list[Trained]:
    """Save the model for each panel that it can forecast, unless an override drops it.

    With `retrain_after_days` 0, every one is fitted in full. So it is `from_scratch`, with more effort: see `_fit`.
    """
    if any(override.model == forecaster.name for override in data.overrides):
        return []
    panels = [panel for panel in data.panels if forecaster.signals(panel) and not forecaster.sits_out(panel)]
    forecaster = as_tuned(forecaster, data.workspace, data.vantage)
    days = 0 if from_scratch else retrain_after_days
    return [_train_on(panel, data, contexts, forecaster, days, from_scratch) for panel in panels]


def load_model(workspace: Workspace, saved: SavedModel) -> FittedModel:
    return from_bytes(saved_models.model_file(workspace, saved.model, saved.version).read_bytes())


def _train_on(
    panel: Panel,
    data: KnownData,
    contexts: Contexts,
    forecaster: Forecaster,
    retrain_after_days: int,
    from_scratch: bool,
) -> Trained:
    workspace, name, origin = data.workspace, forecaster.name, panel.origin
    horizon_and_seed = workspace.config.forecast.model_dump_json(exclude={"models", "extra_models"})
    settings = digest(__version__, forecaster.model_dump_json(), horizon_and_seed)
    with open_store(workspace) as db:
        same = saved_models.model_for_origin(db, name, settings, data.digests[panel.calendar], data.vantage.known_on)
        earlier = saved_models.model_before_origin(db, name, settings, panel.calendar, data.vantage)
    same, earlier = _if_intact(workspace, same), _if_intact(workspace, earlier)
    if same and (
        retrain_after_days or (same.trained_on == origin and (same.cause == "from_scratch" or not from_scratch))
    ):
        return Trained(name, panel.calendar, "reused", same, same.fault)
    # The store's own failures stay outside each `try`: a full disk must not be published as a model's fallback.
    current, context = same or earlier, contexts.of(panel)
    previous = load_model(workspace, current) if current else None
    due = _FROM_SCRATCH if from_scratch else why_due(current, panel, data, context, retrain_after_days)
    factor = workspace.config.training.from_scratch_budget_factor if from_scratch else None
    content, fault = _fit(forecaster, previous, panel, context, factor) if due else (None, None)
    action: Literal["fitted", "updated", "kept"]
    if due and content:
        action, trained_on = "fitted", origin
        logger.info("Model '%s' was fitted in full, because %s.", name, due.reason)
    elif current and previous is not None:
        content = to_bytes(previous)
        if current.origin_date < origin:
            try:
                content = to_bytes(context.in_time(forecaster.update, previous, panel, context))
            except Exception as error:  # The model as it was can still forecast.
                fault = fault or _describe(forecaster, error)
        action, trained_on, due = "kept" if fault else "updated", current.trained_on, Due(current.cause, current.reason)
        if fault:
            logger.warning("Model '%s' keeps its fit of %s. %s", name, trained_on, fault)
    else:
        return Trained(name, panel.calendar, "failed", failure=fault)
    saved = SavedModel(
        model=name,
        calendar=panel.calendar,
        origin_date=origin,
        known_on=data.vantage.known_on,
        trained_on=trained_on,
        settings=settings,
        data=data.digests[panel.calendar],
        version=saved_models.write_model_file(workspace, name, content),
        cause=due.cause,
        reason=due.reason,
        fault=fault,
    )
    with open_store(workspace) as db:
        saved_models.record_model(db, saved)
        if action == "fitted":
            saved_models.replace_levels(db, panel.calendar, data.vantage, recent_levels(panel, origin))
    return Trained(name, panel.calendar, action, saved, fault)


def _fit(
    forecaster: Forecaster, current: FittedModel | None, panel: Panel, context: Context, budget_factor: float | None
) -> tuple[bytes | None, str | None]:
    """The new fit as it would be saved, or else why there is none.

    `budget_factor` is given for a fit from scratch. A model with a budget gets a larger one, and still sees its current
    fit, because the series that it cannot reach must keep theirs. Any other starts from nothing.
    """
    fitter, start = forecaster, current
    if budget_factor and (budget := getattr(forecaster, "budget_seconds", None)) is not None:
        fitter = forecaster.model_copy(update={"budget_seconds": budget * budget_factor})
    elif budget_factor:
        start = None
    try:
        content = to_bytes(context.in_time(fitter.fit, panel, context, start))
    except Exception as error:  # One bad model must not stop the rest.
        return None, _describe(forecaster, error)
    # A model that combines cannot be tried without its members.
    if current is None or forecaster.capabilities.combines or content == to_bytes(current):
        return content, None
    fault = fault_of(forecaster, from_bytes(content), current, panel, context)
    return (None, f"The new fit was refused. {fault}.") if fault else (content, None)


def _describe(forecaster: Forecaster, error: Exception) -> str:
    logger.info("Model '%s' could not be fitted.", forecaster.name, exc_info=error)
    return f"{type(error).__name__}: {error}"


def _if_intact(workspace: Workspace, saved: SavedModel | None) -> SavedModel | None:
    """A model whose file has been deleted or damaged is simply fitted again."""
    return saved if saved and saved_models.is_intact(workspace, saved) else None
