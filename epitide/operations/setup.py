"""Making a workspace: declaring its sources and presets, or those of a simulated epidemic."""

import datetime as dt
import json
import logging
import re
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, count
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import urlsplit

from epitide import progress
from epitide.config.base import parse_settings
from epitide.config.catalog import load_catalog
from epitide.config.file import ConfigDraft
from epitide.config.sources import FileSettings, Meaning, SourceSettings
from epitide.errors import InputError
from epitide.models.simulation import simulate
from epitide.models.simulation.land import invent_boundaries
from epitide.operations.conventions import Conventions, ReadAgain
from epitide.operations.meanings import Confirm, Meanings, take_guess
from epitide.pipeline.ingest import IngestOutcome, ingest_source, reporting_failures
from epitide.sources.fetch import fetch, is_plugin
from epitide.sources.fetching.addresses import is_url
from epitide.sources.layouts.long_tables import signals_in
from epitide.sources.parse import Parsed
from epitide.sources.proposal import Proposal, propose, splitting_columns
from epitide.storage.database.connection import open_store
from epitide.storage.files import safe_name
from epitide.storage.locks import run_lock
from epitide.storage.regions import read_regions
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)

_CREDIT = "Simulated by Epitide. No real place or person is described."
_EXTRA_MODELS = ["arima", "stacked_lstm", "joint_lstm", "arima_sird", "sird", "richards", "renewal"]
_THRESHOLD = {"name": "Surge plan", "signal": "cases", "above": 250, "per_100k": True}


def stored_location(workspace: Workspace, location: str) -> str:
    """A location as the config keeps it: it must still be found from another folder, or after the workspace moves."""
    location = re.sub(r"^(sqlite|duckdb):///", "", location)
    if is_url(location) or is_plugin(location):
        return location
    path = Path(location).expanduser().absolute()
    if not path.exists():
        raise InputError(f"There is no file or folder {path}.")
    path = path.parent.resolve() / path.name if path.is_file() else path.resolve()
    return str(path.relative_to(workspace.root) if path.is_relative_to(workspace.root) else path)


def initialise(workspace: Workspace, preset: str | None, mirrors: Sequence[str]) -> None:
    """Write the commented config, or add the preset to the one that is there."""
    draft = ConfigDraft(workspace.config_file)
    if preset:
        draft.declare("presets", preset, {"mirrors": [stored_location(workspace, mirror) for mirror in mirrors]})
    elif mirrors:
        raise InputError("--mirror says where a preset's files are, so it needs --preset.")
    config = draft.config()
    extras = [name for one in load_catalog(config).presets if one.name == preset for name in one.extra_models]
    if extras and not config.forecast.model_fields_set & {"models", "extra_models"}:
        draft.set_key("forecast", "extra_models", extras)
    draft.save()


def look_at(workspace: Workspace, settings: Mapping[str, Any]) -> Proposal:
    """Read a file without declaring it. Nothing is written to the workspace, which need not exist."""
    location = stored_location(workspace, settings["location"])
    file = parse_settings(FileSettings, {**settings, "location": location}, "These options do not describe a file")
    with tempfile.TemporaryDirectory(prefix="epitide-") as scratch:
        return propose(file, fetch(file, workspace.root, Path(scratch)).path)


def columns_that_split(workspace: Workspace, settings: Mapping[str, Any]) -> dict[str, list[str]]:
    """The columns that the settings do not name, and that tell one region and date's rows apart, with some values."""
    source = SourceSettings.model_validate({**settings, "location": stored_location(workspace, settings["location"])})
    with tempfile.TemporaryDirectory(prefix="epitide-") as scratch:
        return splitting_columns(source, fetch(source, workspace.root, Path(scratch)).path)


def long_table_signals(workspace: Workspace, settings: Mapping[str, Any], each: Mapping[str, Any]) -> dict[str, Any]:
    """A signal for each value in the column `signals_from`, declared as `each` with its own `where`."""
    column = settings["signals_from"]
    settings = {**settings, "location": stored_location(workspace, settings["location"]), "signals": {column: each}}
    source = parse_settings(SourceSettings, settings, "These options do not describe a source")
    with tempfile.TemporaryDirectory(prefix="epitide-") as scratch:
        names = signals_in(source, column, fetch(source, workspace.root, Path(scratch)).path)
    return {name: {**each, "where": {column: [name]}} for name in names}


def add_source(
    workspace: Workspace, name: str | None, settings: Mapping[str, Any], confirm: Confirm = take_guess
) -> IngestOutcome:
    """Ingest the source, and declare it in the config only if that succeeds."""
    parse_settings(SourceSettings, settings, "These options do not describe a source (see `epitide add --help`)")
    settings = {**settings, "location": stored_location(workspace, settings["location"])}
    # The config is read under the lock, or another `add` could save its own in the meantime.
    with run_lock(workspace), progress.step("Reading the source"):
        declared = ConfigDraft(workspace.config_file).config().sources
        name = name or _name_for(declared, SourceSettings.model_validate(settings))
        conventions = Conventions(settings, declared.get(name))
        while True:
            with suppress(ReadAgain):
                return _add(workspace, name, conventions, confirm)


def _add(workspace: Workspace, name: str, conventions: Conventions, confirm: Confirm) -> IngestOutcome:
    draft = ConfigDraft(workspace.config_file)
    declared, new = draft.config().sources, SourceSettings.model_validate(conventions.settings)
    meanings = Meanings(draft, name, conventions.settings, _stem(new), confirm)
    is_changed = name in declared and _without_meanings(declared[name]) != _without_meanings(new)
    drafted = Workspace(workspace.root, draft.config())

    def inspect(parsed: Parsed) -> None:
        conventions.learn(parsed, _other_codes(drafted, name))
        meanings.learn(parsed)

    outcome = ingest_source(drafted, name, drafted.today(), is_changed or name not in declared, inspect)
    with reporting_failures([outcome]):
        if not outcome.error:
            if is_changed:
                logger.warning("This replaces the earlier declaration of '%s'. To have both, use --name.", name)
            _prefer_over_other_filters(Workspace(workspace.root, draft.config()), draft, name)
            draft.save()
            outcome = replace(outcome, understood=[*outcome.understood, *conventions.describe(), *meanings.describe()])
        return outcome


def _other_codes(workspace: Workspace, name: str) -> set[str]:
    if not (others := [other for other in load_catalog(workspace.config).sources if other != name]):
        return set()
    with open_store(workspace) as db:
        return set(read_regions(db, others)["region"])


def _without_meanings(source: SourceSettings) -> dict[str, Any]:
    return source.model_dump(exclude={"signals": {"__all__": set(Meaning.model_fields)}})


def _stem(source: SourceSettings) -> str:
    path = urlsplit(source.location).path if is_url(source.location) else source.location
    return safe_name(PurePosixPath(path).name.split(".")[0])


def _name_for(declared: Mapping[str, SourceSettings], new: SourceSettings) -> str:
    """The name of the source that it corrects, or else a free one. A file can feed several, each with other rows."""
    for name, old in declared.items():
        is_same_region = new.region_name in (None, old.region_name)
        is_same_rows = (old.location, old.where) == (new.location, new.where) and is_same_region
        if is_same_rows and (not old.signals or old.signals.keys() & new.signals.keys()):
            return name
    stem = _stem(new)
    return next(name for name in chain([stem], (f"{stem}-{copy}" for copy in count(2))) if name not in declared)


def _prefer_over_other_filters(workspace: Workspace, draft: ConfigDraft, name: str) -> None:
    """Where another filter of the same file gives the same series, the newer is more likely the one that is meant."""
    config = workspace.config
    new, others = config.sources[name], {key: source for key, source in config.sources.items() if key != name}
    for other, old in others.items():
        if old.location == new.location and (signals := old.signals.keys() & new.signals.keys()):
            with open_store(workspace) as db:
                is_rival = read_regions(db, [other])["region"].isin(read_regions(db, [name])["region"]).any()
            for signal in sorted(signals) if is_rival else ():
                chosen = config.signals[signal].model_dump(exclude_unset=True) if signal in config.signals else {}
                draft.declare("signals", signal, chosen | {"source": name})
                advice = f"To use both, give each its own signal. To correct '{other}' instead, use --name {other}."
                logger.warning(
                    "'%s' gives %s for the same regions. It stays, but '%s' is used. %s", other, signal, name, advice
                )


def set_up_demo(workspace: Workspace, seed: int) -> None:
    """Write the simulated files and declare them. A demo that is already there is left as it is."""
    draft = ConfigDraft(workspace.config_file)
    config = draft.config()
    if config.presets or not all(source.simulated for source in config.sources.values()):
        raise InputError(f"{workspace.root} holds real sources. Give the demo a folder of its own with -w.")
    if config.sources:
        return
    today = Workspace(workspace.root, config).today()
    simulation = simulate(last_day=today - dt.timedelta(days=1), seed=seed)
    folder = workspace.root / "simulated"
    folder.mkdir(parents=True, exist_ok=True)
    simulation.reports.to_csv(folder / "reports.csv", index=False)
    simulation.regions.to_csv(folder / "regions.csv", index=False)
    (folder / "boundaries.geojson").write_text(json.dumps(invent_boundaries(simulation.regions["region"].tolist())))
    draft.set_key("map", "boundaries", "simulated/boundaries.geojson")
    common = {"credit": _CREDIT, "simulated": True, "region": "region"}
    signals = {name: {"column": name} for name in simulation.final}
    draft.set_top_key("title", "A simulated epidemic")
    draft.set_top_key("thresholds", [_THRESHOLD])
    draft.set_key("forecast", "extra_models", _EXTRA_MODELS)
    draft.declare("scenarios", "distancing", {"transmission": [0.7, 0.85]})
    draft.declare("models", "joint_lstm", {"attributions": True})
    reports: dict[str, Any] = {"date": "date", "as_of": "as_of", "signals": signals}
    regions = {"name_column": "name", "population_column": "population"}
    for name, columns in {"reports": reports, "regions": regions}.items():
        draft.declare("sources", name, {"location": f"simulated/{name}.csv", **common, **columns})
    draft.save()
