"""Writes config.md from the settings' own docstrings: `python docs/config_reference.py`."""

import ast
import inspect
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

import tomlkit
from pydantic.fields import FieldInfo

from epitide.config.base import Settings
from epitide.config.schema import Config
from epitide.models.registry import BUILT_IN, forecaster_class

INTRODUCTION = """# Config reference

These are the keys of a workspace's `epitide.toml`. An unknown key is an error that suggests the nearest known one. The
pages on each topic have examples. This page is written by `python docs/config_reference.py`.
"""


def nested_settings(annotation: Any) -> type[Settings] | None:
    if isinstance(annotation, type) and not get_args(annotation):
        return annotation if issubclass(annotation, Settings) else None
    return next(filter(None, map(nested_settings, get_args(annotation))), None)


def default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    if default is None or default in ([], {}, ""):
        return ""
    return f"`{tomlkit.item(list(default) if isinstance(default, tuple) else default).as_string()}`"


def meanings(kind: type[Settings]) -> dict[str, str]:
    """Pydantic can read these too, but only by parsing the source at every start of the command."""
    found = {}
    for base in reversed([base for base in kind.__mro__ if issubclass(base, Settings)]):
        for pair in pairwise(ast.parse(inspect.getsource(base)).body[0].body):
            match pair:
                case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[key] = " ".join(text.split()).replace("|", "\\|")
    return found


def sections(kind: type[Settings], path: str) -> Iterator[str]:
    rows, later, meaning = [], [], meanings(kind)
    for key, field in kind.model_fields.items():
        if nested := nested_settings(field.annotation):
            is_named = get_args(field.annotation)[1:] == (nested,)
            later.append((nested, f"{path}.{key}{'.NAME' * is_named}".lstrip(".")))
        else:
            rows.append(f"| `{key}` | {default_of(field)} | {meaning.get(key, '')} |\n")
    if rows:
        yield f"\n## {path or 'Top level'}\n\n| key | default | meaning |\n|---|---|---|\n{''.join(rows)}"
    for nested, nested_path in later:
        yield from sections(nested, nested_path)


def reference() -> str:
    models = (section for name in sorted(BUILT_IN) for section in sections(forecaster_class(name), f"models.{name}"))
    return "".join([INTRODUCTION, *sections(Config, ""), *models])


if __name__ == "__main__":
    Path(__file__).with_name("config.md").write_text(reference(), encoding="utf-8")
