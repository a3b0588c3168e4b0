"""Declaring sources and presets in a workspace's config."""

from collections.abc import Sequence
from pathlib import Path

from epitide.config.catalog import load_catalog
from epitide.config.file import ConfigDraft
from epitide.errors import InputError
from epitide.sources.fetch import is_plugin
from epitide.sources.fetching.addresses import is_url
from epitide.workspace import Workspace


def stored_location(workspace: Workspace, location: str) -> str:
    """A location as the config keeps it: it must still be found from another folder, or after the workspace moves."""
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
