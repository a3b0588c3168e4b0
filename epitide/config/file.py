"""Reading `epitide.toml`, and editing it without losing the user's comments."""

import shutil
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import tomlkit

from epitide.config.base import parse_settings
from epitide.config.schema import Config
from epitide.errors import InputError

CONFIG_NAME = "epitide.toml"


def read_config(path: Path) -> Config:
    if not path.is_file():
        raise InputError(
            f"{path.parent} is not a workspace: it has no {CONFIG_NAME}. "
            "Name one with -w, or make one with `epitide init`, `epitide add` or `epitide demo`."
        )
    return ConfigDraft(path).config()


class ConfigDraft:
    """The text of a config file, or of the commented template if there is none yet. Only `save` writes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        source = path if path.is_file() else files("epitide.config") / "template.toml"
        try:
            self.text = source.read_text(encoding="utf-8-sig")
        except UnicodeDecodeError:
            raise InputError(f"{path} is not UTF-8 text. Save it again as UTF-8.") from None

    def config(self) -> Config:
        try:
            data = tomllib.loads(self.text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{self.path} is not valid TOML: {error}") from None
        return parse_settings(Config, data, str(self.path))

    def set_top_key(self, key: str, value: Any) -> None:
        document = self._document()
        document[key] = value
        self.text = tomlkit.dumps(document)

    def set_key(self, group: str, key: str, value: Any) -> None:
        document = self._document()
        document.setdefault(group, tomlkit.table())[key] = value
        self.text = tomlkit.dumps(document)

    def declare(self, group: str, name: str, values: Mapping[str, Any]) -> None:
        """Add the table `[group.name]`, or replace it."""
        document = self._document()
        if group not in document:
            document[group] = tomlkit.table(is_super_table=True)
        parent: Any = document[group]
        parent[name] = dict(values)
        self.text = tomlkit.dumps(document)

    def save(self) -> None:
        self.config()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        target = self.path.resolve()
        partial = target.with_suffix(".partial")
        partial.touch()
        if target.exists():
            shutil.copymode(target, partial)  # An address can hold a token, so a private file must stay private.
        partial.write_text(self.text, encoding="utf-8")
        partial.replace(target)

    def _document(self) -> tomlkit.TOMLDocument:
        self.config()  # A broken file gets our message, not the editor's exception.
        return tomlkit.parse(self.text)
