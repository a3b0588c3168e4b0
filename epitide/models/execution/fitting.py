"""Bringing one member to an origin: a full fit when one is due, and a cheap update otherwise.

A fitted model is saved as a zip of JSON and `.npy` files. Nothing is pickled, so loading one runs no code.
"""

import datetime as dt
import io
import json
import logging
import zipfile
from dataclasses import dataclass, field, replace
from typing import Final, Literal, NamedTuple

import numpy as np
import pandas as pd

from epitide.config.schema import TrainingSettings
from epitide.errors import EpitideError
from epitide.models.contract import Context, FittedModel, Forecaster
from epitide.models.execution import refitting
from epitide.panel import Panel
from epitide.vocabulary import Cause

logger = logging.getLogger(__name__)

_VALUES: Final = "values.json"
_ARRAY_PREFIX: Final = "arrays/"
_ARRAY_SUFFIX: Final = ".npy"


@dataclass(frozen=True)
class Schedule:
    """How old a fit may be before it is made again in full, and before it is updated. 0 asks for a full fit now.

    `from_scratch` asks for one that ignores the earlier fits.
    """

    refit_days: float
    update_days: int = 1
    from_scratch: bool = False


@dataclass(frozen=True)
class Fit:
    """A member as it stands at `origin`. `inputs` is a fingerprint of what it was given there.

    `trained_on`, `cause` and `reason` describe its last full fit, and `levels` the data that this saw. `fault` says why
    a new fit or an update was not used: the earlier model is then `kept`, or else `model` is None.
    """

    model: FittedModel | None
    origin: dt.date
    trained_on: dt.date
    cause: Cause = "first"
    reason: str = ""
    levels: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["region", "signal", "level"]))
    inputs: str = ""
    action: Literal["fitted", "updated", "reused", "kept", "failed"] = "reused"
    fault: str | None = None
    error: Exception | None = None


class _Due(NamedTuple):
    cause: Cause
    reason: str


@dataclass(frozen=True)
class Fitter:
    """`waves` are those known at the origin, since new ones can make a full fit due."""

    panel: Panel
    context: Context
    waves: pd.DataFrame
    settings: TrainingSettings
    schedule: Schedule

    def bring_forward(self, member: Forecaster, earlier: Fit | None, inputs: str) -> Fit:
        """A member that fails never raises: one bad model must not stop the rest."""
        origin, error, fault = self.panel.origin, None, None
        if earlier and earlier.inputs == inputs and self._satisfies(earlier):
            return replace(earlier, action="reused")
        earlier = earlier if earlier and earlier.model is not None else None
        if due := self._why_due(member, earlier):
            try:
                model, fault = self._fit(member, earlier.model if earlier else None)
            except Exception as raised:
                error, fault = raised, _describe(member, raised)
            if not fault:
                logger.info("Model '%s' was fitted in full, because %s.", member.name, due.reason)
                return Fit(model, origin, origin, *due, refitting.recent_levels(self.panel, origin), inputs, "fitted")
        if earlier is None or earlier.model is None:
            return Fit(None, origin, origin, inputs=inputs, action="failed", fault=fault, error=error)
        if (origin - earlier.origin).days >= self.schedule.update_days:
            try:
                model = self.context.in_time(member.update, earlier.model, self.panel, self.context)
                earlier = replace(earlier, model=model, origin=origin)
            except Exception as raised:  # The model as it was can still forecast.
                fault = fault or _describe(member, raised)
        if fault:
            logger.warning("Model '%s' keeps its fit of %s. %s", member.name, earlier.trained_on, fault)
        return replace(earlier, inputs=inputs, action="kept" if fault else "updated", fault=fault)

    def _satisfies(self, fit: Fit) -> bool:
        """Whether a fit from these same inputs is all that the schedule asks for."""
        if self.schedule.from_scratch and fit.cause != "from_scratch":
            return False
        return self.schedule.refit_days > 0 or fit.trained_on == self.panel.origin

    def _why_due(self, member: Forecaster, earlier: Fit | None) -> _Due | None:
        if self.schedule.from_scratch:
            return _Due("from_scratch", "a full fit from scratch was asked for")
        if not self.schedule.refit_days:
            return _Due("request", "a full fit was asked for")
        if earlier is None:
            return _Due("first", "there was no earlier fit with these settings")
        panel, since, settings = self.panel, earlier.trained_on, self.settings.triggers
        if (age := (panel.origin - since).days) >= self.schedule.refit_days:
            return _Due("schedule", f"the last full fit was {age} days old")
        # A replay that fits less often than the service does so to save time, which triggers would spend again.
        is_hurried = self.schedule.refit_days > self.settings.retrain_every_days
        if not settings.enabled or age < settings.cool_down_days or is_hurried:
            return None
        if reason := refitting.new_waves(self.waves, panel, since, settings):
            return _Due("wave", reason)
        if reason := refitting.large_revisions(earlier.levels, panel, since, settings):
            return _Due("revision", reason)
        if reason := refitting.decayed_accuracy(self.context.track_record, member.name, panel, since, settings):
            return _Due("accuracy", reason)
        return None

    def _fit(self, member: Forecaster, current: FittedModel | None) -> tuple[FittedModel, str | None]:
        """The new fit, and why it is refused.

        From scratch, a member with a budget gets a larger one. It still sees its current fit, because the series that
        it cannot reach must keep theirs. Any other starts from nothing.
        """
        fitted, start = member, current
        if self.schedule.from_scratch and (budget := getattr(member, "budget_seconds", None)) is not None:
            fitted = member.model_copy(update={"budget_seconds": budget * self.settings.from_scratch_budget_factor})
        elif self.schedule.from_scratch:
            start = None
        model = self.context.in_time(fitted.fit, self.panel, self.context, start)
        # A member that combines cannot be tried without the others, and one that learned nothing need not be.
        if current is None or member.capabilities.combines or not any([*model.values, *model.arrays, *current.values]):
            return model, None
        fault = refitting.fault_of(member, model, current, self.panel, self.context)
        return model, f"The new fit was refused. {fault}." if fault else None


def _describe(member: Forecaster, error: Exception) -> str:
    logger.info("Model '%s' could not be fitted.", member.name, exc_info=error)
    return f"{type(error).__name__}: {error}"


def to_bytes(model: FittedModel) -> bytes:
    """Equal content gives equal bytes, whatever the order of keys or the layout of arrays in memory."""
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        # A bare ZipInfo has a fixed date, where a name alone would be stamped with the time.
        archive.writestr(zipfile.ZipInfo(_VALUES), json.dumps(dict(model.values), sort_keys=True))
        for name in sorted(model.arrays):
            content = io.BytesIO()
            np.save(content, np.asarray(model.arrays[name], order="C"), allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{_ARRAY_PREFIX}{name}{_ARRAY_SUFFIX}"), content.getvalue())
    return saved.getvalue()


def from_bytes(saved: bytes) -> FittedModel:
    try:
        with zipfile.ZipFile(io.BytesIO(saved)) as archive:
            arrays = {
                name.removeprefix(_ARRAY_PREFIX).removesuffix(_ARRAY_SUFFIX): np.load(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
                if name.startswith(_ARRAY_PREFIX)
            }
            return FittedModel(json.loads(archive.read(_VALUES)), arrays)
    except (zipfile.BadZipFile, KeyError, ValueError, EOFError) as error:
        raise EpitideError(f"A saved model is damaged ({error}). Run `epitide retrain` to fit it again.") from error
