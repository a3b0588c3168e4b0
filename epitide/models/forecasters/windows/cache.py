"""Lets the models that run on a panel, one after another, share what they derive from it."""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from epitide.panel import Panel

Value = TypeVar("Value")

# By the panel's identity, then by name. Only the latest panel is held, as tuning keeps many alive.
_cache: dict[int, dict[str, tuple[object, Any]]] = {}


def cached(panel: Panel, name: str, build: Callable[[], Value], settings: object = None) -> Value:
    """What `build` returns, reused while the panel and the settings stay the same.

    It is dropped with the panel, so it must not refer to the panel itself. Callers must not change it.
    """
    if (entries := _cache.get(id(panel))) is None:
        _cache.clear()
        entries = _cache[id(panel)] = {}
        weakref.finalize(panel, _cache.pop, id(panel), None)
    if (entry := entries.get(name)) is None or entry[0] != settings:
        entry = entries[name] = settings, build()
    value: Value = entry[1]
    return value
