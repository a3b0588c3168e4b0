"""Bringing each member to an origin from its saved fits, and saving the result."""

from dataclasses import dataclass, replace

from epitide import __version__
from epitide.fingerprint import fingerprint
from epitide.models.contract import Forecaster
from epitide.models.execution.fitting import Fit
from epitide.models.execution.saving import from_bytes, to_bytes
from epitide.models.forecasting import ForecastStep
from epitide.panel import Panel
from epitide.pipeline.known_data import KnownData
from epitide.storage import fits
from epitide.storage.database.connection import open_store
from epitide.storage.fits import SavedModel
from epitide.vocabulary import Purpose


@dataclass(frozen=True)
class Trained:
    """One member on one panel. `saved` is None if it could not be fitted."""

    model: str
    calendar: str
    fit: Fit
    saved: SavedModel | None

    @property
    def action(self) -> str:
        return self.fit.action

    @property
    def failure(self) -> str | None:
        return self.fit.fault

    @property
    def summary(self) -> str:
        model = f"Model '{self.model}'" + ("" if self.calendar == "day" else f" ({self.calendar})")
        if self.saved is None:
            return f"{model} could not be fitted, and is left out. {self.failure}"
        return f"{model}: {self.action}, version {self.saved.version}, last fitted in full for {self.saved.trained_on}."


def train(data: KnownData, step: ForecastStep, member: Forecaster, purpose: Purpose) -> list[Trained]:
    """For each panel that the member can forecast. A failure of the store is raised, and never blamed on the member."""
    return [_train_on(panel, data, step, member, purpose) for panel in data.panels if member.signals(panel)]


def _train_on(panel: Panel, data: KnownData, step: ForecastStep, member: Forecaster, purpose: Purpose) -> Trained:
    any_members = step.setup.forecast.model_copy(update={"models": None, "extra_models": []})
    settings = fingerprint(__version__, member.name, member, any_members)
    saved, earlier = _start(data, settings, panel.calendar, step.key_of(member, panel), purpose)
    fit = step.train(member, panel, earlier)
    if fit.model is None or fit.action == "reused":
        return Trained(member.name, panel.calendar, fit, saved if fit.model else None)
    try:
        content = to_bytes(fit.model)
    except (TypeError, ValueError) as error:
        unsaved = replace(fit, model=None, action="failed", fault=f"{type(error).__name__}: {error}")
        return Trained(member.name, panel.calendar, unsaved, None)
    saved = SavedModel(
        model=member.name,
        calendar=panel.calendar,
        origin_date=panel.origin,
        known_on=data.vantage.known_on,
        trained_on=fit.trained_on,
        settings=settings,
        inputs=fit.inputs,
        version=fits.write_model_file(data.workspace, member.name, content),
        levels=fingerprint(fit.levels.sort_values(["region", "signal"], ignore_index=True)),
        purpose=purpose,
        cause=fit.cause,
        reason=fit.reason,
        fault=fit.fault,
    )
    with open_store(data.workspace) as db:
        fits.record_model(db, saved, fit.levels)
    # As it was saved, so that a rerun forecasts from the very same values.
    return Trained(member.name, panel.calendar, replace(fit, model=from_bytes(content)), saved)


def _start(
    data: KnownData, settings: str, calendar: str, inputs: str, purpose: Purpose
) -> tuple[SavedModel, Fit] | tuple[None, None]:
    """A model whose file has been deleted or damaged is passed over."""
    with open_store(data.workspace) as db:
        for saved in fits.models_to_start_from(db, settings, calendar, inputs, data.vantage, purpose):
            if content := fits.read_model_file(data.workspace, saved.model, saved.version):
                history = saved.origin_date, saved.trained_on, saved.cause, saved.reason, fits.read_levels(db, saved)
                return saved, Fit(from_bytes(content), *history, saved.inputs, fault=saved.fault)
    return None, None
