"""Deciding whether a model is fitted in full at an origin, from what was known there."""

from typing import NamedTuple

from epitide.models.contract import Context
from epitide.models.execution import triggers
from epitide.panel import Panel
from epitide.pipeline.known_data import KnownData
from epitide.storage.database.connection import open_store
from epitide.storage.fits import Cause, SavedModel, read_levels
from epitide.storage.waves import read_waves


class Due(NamedTuple):
    cause: Cause
    reason: str


def why_due(
    current: SavedModel | None, panel: Panel, data: KnownData, context: Context, retrain_after_days: int
) -> Due | None:
    if not retrain_after_days:
        return Due("request", "a full fit was asked for")
    if current is None:
        return Due("first", "there was no earlier fit with these settings")
    training, age = data.workspace.config.training, (panel.origin - current.trained_on).days
    if age >= retrain_after_days:
        return Due("schedule", f"the last full fit was {age} days old")
    settings, since = training.triggers, current.trained_on
    # A replay that fits less often than the service does so to save time, which triggers would spend again.
    if not settings.enabled or age < settings.cool_down_days or retrain_after_days > training.retrain_every_days:
        return None
    with open_store(data.workspace) as db:
        waves = read_waves(db, panel.origin, data.vantage.known_on)
        levels = read_levels(db, panel.calendar, since, current.known_on)
    if reason := triggers.new_waves(waves, panel, since, settings):
        return Due("wave", reason)
    if reason := triggers.large_revisions(levels, panel, since, settings):
        return Due("revision", reason)
    if reason := triggers.decayed_accuracy(context.track_record, current.model, panel, since, settings):
        return Due("accuracy", reason)
    return None
