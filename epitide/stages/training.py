"""Bringing each model to an origin: a full fit when one is due, a cheap update otherwise."""

import datetime as dt
import logging
from dataclasses import dataclass
from typing import Literal

from epitide import __version__
from epitide.models.contract import Context, FittedModel, Forecaster, Targets
from epitide.models.saving import from_bytes, to_bytes
from epitide.models.workers import process_mapper
from epitide.panel import Panel
from epitide.quality.truths import TRUTH_KEY
from epitide.stages.known_data import KnownData
from epitide.stages.tuning.settings import as_tuned
from epitide.storage import saved_models
from epitide.storage.database import open_store
from epitide.storage.files import digest
from epitide.storage.forecasts import TRACK_RECORD_WEEKS, past_forecasts
from epitide.storage.saved_models import SavedModel
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trained:
    """One model on one panel. `saved` is None if it failed, and `failure` then says why."""

    model: str
    calendar: str
    action: Literal["fitted", "updated", "reused", "failed"]
    saved: SavedModel | None = None
    failure: str | None = None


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
            map=process_mapper(config.training.workers),
            track_record=past.merge(truths[[*TRUTH_KEY, "observed"]], on=TRUTH_KEY),
        )


def train(data: KnownData, contexts: Contexts, forecaster: Forecaster, retrain_after_days: int) -> list[Trained]:
    """Save the model for each panel that it can forecast. With `retrain_after_days` 0, every one is fitted in full."""
    forecaster = as_tuned(forecaster, data.workspace, data.vantage)
    panels = [panel for panel in data.panels if forecaster.signals(panel)]
    return [_train_on(panel, data, contexts, forecaster, retrain_after_days) for panel in panels]


def load_model(workspace: Workspace, saved: SavedModel) -> FittedModel:
    return from_bytes(saved_models.model_file(workspace, saved.model, saved.version).read_bytes())


def _train_on(
    panel: Panel, data: KnownData, contexts: Contexts, forecaster: Forecaster, retrain_after_days: int
) -> Trained:
    workspace, name, origin = data.workspace, forecaster.name, panel.origin
    horizon_and_seed = workspace.config.forecast.model_dump_json(exclude={"models"})
    settings = digest(__version__, forecaster.model_dump_json(), horizon_and_seed)
    with open_store(workspace) as db:
        same = saved_models.model_for_origin(db, name, settings, data.digests[panel.calendar], data.vantage.known_on)
        earlier = saved_models.model_before_origin(db, name, settings, panel.calendar, data.vantage)
    same, earlier = _if_intact(workspace, same), _if_intact(workspace, earlier)
    if same and (retrain_after_days or same.trained_on == origin):
        return Trained(name, panel.calendar, "reused", same)
    trained_on = earlier.trained_on if earlier and (origin - earlier.trained_on).days < retrain_after_days else origin
    # The store's own failures stay outside the `try`: a full disk must not be published as a model's fallback.
    context, previous = contexts.of(panel), load_model(workspace, earlier) if earlier else None
    try:
        if previous is not None and trained_on < origin:
            content = to_bytes(forecaster.update(previous, panel, context))
        else:
            content = to_bytes(forecaster.fit(panel, context, previous))
    except Exception as error:  # One bad model must not stop the rest.
        logger.info("Model '%s' could not be fitted.", name, exc_info=True)
        return Trained(name, panel.calendar, "failed", failure=f"{type(error).__name__}: {error}")
    saved = SavedModel(
        model=name,
        calendar=panel.calendar,
        origin_date=origin,
        known_on=data.vantage.known_on,
        trained_on=trained_on,
        settings=settings,
        data=data.digests[panel.calendar],
        version=saved_models.write_model_file(workspace, name, content),
    )
    with open_store(workspace) as db:
        saved_models.record_model(db, saved)
    return Trained(name, panel.calendar, "fitted" if trained_on == origin else "updated", saved)


def _if_intact(workspace: Workspace, saved: SavedModel | None) -> SavedModel | None:
    """A model whose file has been deleted or damaged is simply fitted again."""
    return saved if saved and saved_models.is_intact(workspace, saved) else None
