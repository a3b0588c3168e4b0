"""A model's settings at a vantage: the config's keys, then the accepted tuned ones, then the defaults."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from epitide.config.base import parse_settings
from epitide.errors import InputError
from epitide.models.contract import Model, ModelType
from epitide.models.forecasting import Setup
from epitide.models.tunable import Between, OneOf, search_space
from epitide.pipeline.known_data import KnownData
from epitide.storage.database.connection import open_store
from epitide.storage.tuning import accepted_settings
from epitide.vocabulary import ENSEMBLE, Vantage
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
