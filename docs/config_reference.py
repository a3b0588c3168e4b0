"""Writes reference/config.md from the settings' own docstrings: `python docs/config_reference.py`."""

import ast
import inspect
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin

import tomlkit
from pydantic.fields import FieldInfo

from epitide.config.base import Settings
from epitide.config.schema import Config
from epitide.models.registry import BUILT_IN, model_class

INTRODUCTION = """# Config reference

These are the keys of `epitide.toml`. An unknown key is an error. A dotted key belongs to a nested table, and is
required only if that table is given. `python docs/config_reference.py` writes this page.
"""
TOP_LEVEL = "Top level"


class Key(NamedTuple):
    name: str
    default: str
    meaning: str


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


def choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for part in get_args(annotation) for choice in choices(part)]


def describe(name: str, field: FieldInfo, meaning: str) -> Key:
    """Adds the values that neither the default nor the meaning names."""
    unnamed = [
        f"`{choice}`"
        for choice in choices(field.annotation)
        if choice != field.default and f"`{choice}`" not in meaning
    ]
    lead = "Or" if isinstance(field.default, str) else "Values:"
    return Key(name, default_of(field), f"{meaning} {lead} {', '.join(unnamed)}." if unnamed else meaning)


def keys_of(kind: type[Settings], prefix: str = "") -> Iterator[Key]:
    """A nested table's keys are dotted, as TOML allows."""
    meaning = meanings(kind)
    for name, field in kind.model_fields.items():
        if nested := nested_settings(field.annotation):
            is_named = get_args(field.annotation)[1:] == (nested,)
            yield from keys_of(nested, f"{prefix}{name}{'.NAME' * is_named}.")
        else:
            yield describe(prefix + name, field, meaning.get(name, ""))


def tables() -> dict[str, list[Key]]:
    """The keys by heading. A model that has no settings gets none."""
    found = defaultdict(list)
    for key in keys_of(Config):
        table, name = re.fullmatch(r"(?:(\w+(?:\.NAME)?)\.)?(.+)", key.name).groups(TOP_LEVEL)
        found[table].append(key._replace(name=name))
    for model in sorted(BUILT_IN):
        for key in keys_of(model_class(model)):
            found[f"models.{model}"].append(key)
    return found


def section(table: str, keys: list[Key], first_tables: dict[Key, str]) -> str:
    """Keys that an earlier table describes alike are only named."""
    by_table = defaultdict(list)
    for key in keys:
        by_table[first_tables.setdefault(key, table)].append(key)
    rows = "".join(f"| `{key.name}` | {key.default} | {key.meaning} |\n" for key in by_table.pop(table, []))
    parts = [f"## {table}\n"]
    for earlier, shared in by_table.items():
        names = ", ".join(f"`{key.name}`" for key in shared)
        parts.append(f"As in [{earlier}](#{earlier.replace('.', '').lower()}): {names}.\n")
    if rows:
        parts.append(f"| key | default | meaning |\n|---|---|---|\n{rows}")
    return "\n".join(parts)


def reference() -> str:
    first_tables: dict[Key, str] = {}
    return "\n".join([INTRODUCTION, *(section(table, keys, first_tables) for table, keys in tables().items())])


if __name__ == "__main__":
    (Path(__file__).parent / "reference" / "config.md").write_text(reference(), encoding="utf-8")
