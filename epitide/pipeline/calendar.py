"""Gathering the holidays and events that one vantage knows of, from the config, the presets and the stored files."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from epitide.config.catalog import Catalog
from epitide.pipeline.origins import mode_of
from epitide.problems import Problem
from epitide.quality.covariates.events import Event, configured_events, delivered_events, unknown_regions
from epitide.quality.covariates.holidays import Place, choose_places
from epitide.quality.covariates.inheritance import Lineages, lineages_of
from epitide.storage.database.connection import open_store
from epitide.storage.events import known_events
from epitide.storage.regions import read_regions
from epitide.vocabulary import Vantage
from epitide.workspace import Workspace


class Calendar(NamedTuple):
    events: list[Event]
    places: dict[str, Place]
    lineages: Lineages
    problems: list[Problem]


def load_calendar(
    workspace: Workspace, catalog: Catalog, vantage: Vantage, regions: pd.DataFrame, aliases: Mapping[str, str]
) -> Calendar:
    config = workspace.config
    chosen = {aliases.get(code, code): place for code, place in config.calendar.regions.items()}
    places: dict[str, Place] = {}
    with open_store(workspace) as db:
        events = delivered_events(known_events(db, catalog.sources, vantage.known_on), vantage.origin)
        for preset in catalog.presets if config.calendar.holidays else ():
            own = read_regions(db, preset.source_names(preset.sources))["region"].tolist()
            codes = {aliases.get(code, code) for code in own}
            places = choose_places(regions[regions["region"].isin(codes)], preset.calendar) | places
    if config.calendar.holidays:
        places |= choose_places(regions, config.calendar.model_copy(update={"regions": chosen}))
    events += configured_events(config.calendar.events, vantage.origin, live=mode_of(workspace, vantage) == "live")
    events = [event._replace(region=aliases.get(event.region or "", event.region)) for event in events]
    lineages = lineages_of(regions)
    return Calendar(events, places, lineages, unknown_regions(events, chosen, lineages))
