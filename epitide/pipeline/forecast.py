"""The forecasting step between the store's reads and writes: saved fits and the track record in, and a batch out.

A model's settings at a vantage are the config's keys, then the accepted tuned ones, then the defaults.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from epitide import __version__, track_record
from epitide.config.base import parse_settings
from epitide.errors import InputError, suggest
from epitide.fingerprint import fingerprint
from epitide.models.contract import Forecaster, Model, ModelType
from epitide.models.execution.fitting import Fit, from_bytes, to_bytes
from epitide.models.forecasters.windows.history import forget_cached
from epitide.models.forecasting import Forecasts, ForecastStep, Setup
from epitide.models.tunable import Between, OneOf, search_space
from epitide.panel import Panel
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.publication.manifest import forecasting_config
from epitide.storage import fits
from epitide.storage.batches import Batch, add_batch, list_batches, restore_batch
from epitide.storage.database.connection import Database, open_store
from epitide.storage.effects import add_effects
from epitide.storage.fits import SavedModel, accepted_settings, write_model_file
from epitide.storage.forecasts import add_forecasts, recorded_forecasts, track_record_batches
from epitide.storage.problems import replace_problems
from epitide.storage.waves import read_waves
from epitide.strata import ALL, region_of, stratum_of
from epitide.vocabulary import ENSEMBLE, Purpose, Vantage
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)


def open_space(configured: Model) -> dict[str, Between | OneOf]:
    """The tunable keys that the config leaves unset."""
    space = search_space(type(configured))
    return {key: marker for key, marker in space.items() if key not in configured.model_fields_set}


def with_settings(configured: ModelType, settings: Mapping[str, Any]) -> ModelType:
    tuned = {key: settings[key] for key in open_space(configured) if key in settings}
    given = configured.model_dump(exclude_unset=True)
    return parse_settings(type(configured), tuned | given, f"[models.{configured.name}]")


def as_tuned(configured: ModelType, workspace: Workspace, vantage: Vantage) -> ModelType:
    if not open_space(configured):
        return configured
    with open_store(workspace) as db:
        settings = accepted_settings(db, configured.name, vantage)
    try:
        return with_settings(configured, settings) if settings else configured
    except InputError as error:
        logger.warning("Tuned settings no longer fit, and are ignored. Run `epitide tune` again. %s", error)
        return configured


def setup_at(setup: Setup, data: KnownData) -> Setup:
    """With the settings that were tuned by then, and without the models that an override drops."""
    dropped = {override.model for override in data.overrides}
    members = [as_tuned(member, data.workspace, data.vantage) for member in setup.members if member.name not in dropped]
    ensemble = None if ENSEMBLE in dropped else setup.ensemble
    return replace(setup, members=members, ensemble=ensemble and as_tuned(ensemble, data.workspace, data.vantage))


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


def check_regions(data: KnownData, regions: Sequence[str]) -> None:
    names = {key: name for key, name in data.region_names().items() if stratum_of(key) == ALL}
    for region in regions:
        if region not in names:
            codes = [code for code, name in names.items() if name.casefold() == region.casefold()]
            hint = f"Give its code, '{codes[0]}'." if codes else suggest(region, names)
            raise InputError(f"There is no region '{region}'. {hint}")


class Forecasting(ForecastStep):
    """The step at the data's origin, with what the store knew there.

    `members` are the names that were asked for. `record` fixes the batches of the track record, to reproduce one.
    """

    def __init__(
        self, data: KnownData, setup: Setup, members: Sequence[str], is_trial: bool, record: Sequence[int] | None = None
    ) -> None:
        self._data, self._members, vantage = data, sorted(members), data.vantage
        self.purpose: Purpose = "trial" if is_trial else "live" if data.is_live else "replay"
        has_months = any(panel.period == "month" for panel in data.panels)
        with open_store(data.workspace) as db:
            trial = self._members if is_trial else None
            self._record = track_record_batches(db, vantage, trial, has_months) if record is None else record
            past = recorded_forecasts(db, self._record)
            waves = read_waves(db, vantage.origin, vantage.known_on, is_trial)
        past = track_record.by_own_period(past, vantage.origin) if has_months else past
        # The truth comes from this origin's data, not from the stored scores, which follow later revisions.
        truths = data.truths(since=track_record.first_day(vantage.origin, has_months))
        super().__init__(data.panels, setup, track_record.with_truths(past, truths), waves)

    def store(self, trained: Sequence[Trained], regions: Sequence[str] = ()) -> Batch:
        """A batch of forecasts, for all regions or only `regions`, unless the newest one has the same inputs."""
        workspace, vantage = self._data.workspace, self._data.vantage
        fits = [(one.model, one.calendar, one.saved and one.saved.version, one.failure) for one in trained]
        inputs = fingerprint(self.key, fits, sorted(regions))
        with open_store(workspace) as db:
            if done := self._done(db, inputs):
                return done
            restore_batch(db, vantage.origin, self.purpose, inputs)
            if done := self._done(db, inputs):
                return done
        self._data.release_memory()
        # Models always see the whole panel, so a region's forecast does not depend on which others were asked for.
        made = self.run({(one.model, one.calendar): one.fit for one in trained}, explains=self.purpose != "trial")
        if regions:
            made.table = made.table[made.table["region"].map(region_of).isin(regions)]
            made.effects = made.effects[made.effects["region"].map(region_of).isin(regions)]
            made.problems = [one for one in made.problems if one.region is None or region_of(one.region) in regions]
        used = self._used(made, trained)
        forget_cached()
        self._data.release_memory()
        with open_store(workspace) as db:
            batch = Batch(
                batch=db.next_number("batches", "batch"),
                origin_date=vantage.origin,
                known_on=vantage.known_on,
                purpose=self.purpose,
                mode="live" if vantage.origin == workspace.present.today() else "replay",
                members=self._members,
                revised=self._data.revised,
                regions=sorted(regions),
                inputs=inputs,
                model_versions={f"{fit['model']}/{fit['calendar']}": fit["version"] for fit in used},
            )
            recipe: dict[str, Any] = {"today": workspace.today(), "track_record": self._record, "fits": used}
            recipe |= {"estimates_ended": self.setup.estimates_ended, "rounds": self.setup.rounds}
            recipe["correlations"] = {
                calendar: {signal: asdict(one) for signal, one in by_signal.items()}
                for calendar, by_signal in made.correlations.items()
            }
            add_batch(db, batch, {"config": forecasting_config(workspace.config), **recipe})
            add_forecasts(db, batch, made.table, made.weights)
            add_effects(db, batch.batch, made.effects)
            replace_problems(db, "forecast", batch.batch, made.problems)
        return batch

    def _done(self, db: Database, inputs: str) -> Batch | None:
        """One made with more hindsight does not count, because its fits may go back to later revisions."""
        batches = list_batches(db, self._data.vantage.origin, self._data.vantage.origin)
        alike = [one for one in batches if (one.purpose, one.members) == (self.purpose, self._members)]
        if not alike or alike[-1].reduced or (self.purpose != "trial" and alike[-1] is not batches[-1]):
            return None
        return alike[-1] if alike[-1].inputs == inputs and alike[-1].known_on <= self._data.vantage.known_on else None

    def _used(self, made: Forecasts, trained: Sequence[Trained]) -> list[dict[str, Any]]:
        """Each fit as the manifest lists it. What the ensemble learned is saved here, as no later origin needs it."""
        models = {model.name: model for model in [*self.setup.members, self.setup.ensemble] if model}
        versions = {(one.model, one.calendar): one.saved.version for one in trained if one.saved}
        return [
            {
                "model": name,
                "calendar": calendar,
                "version": versions.get((name, calendar))
                or write_model_file(self._data.workspace, ENSEMBLE, to_bytes(fit.model)),
                "trained_on": fit.trained_on,
                "cause": fit.cause,
                "reason": fit.reason,
                "settings": models[name].model_dump(mode="json", exclude_unset=True),
            }
            for (name, calendar), fit in made.fits.items()
            if fit.model
        ]
