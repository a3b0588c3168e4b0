"""Progress reports from long work, for whoever is listening: a terminal, Prefect's UI, or nobody."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
Listener = Callable[[str, int, int], None]

_listeners: list[Listener] = []


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Call `listener(label, done, total)` for every report made inside the block."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def report(label: str, done: int, total: int) -> None:
    for listener in _listeners:
        listener(label, done, total)


def track(items: Collection[Item], label: str) -> Iterator[Item]:
    """Yield the items, reporting how many are done."""
    for done, item in enumerate(items):
        report(label, done, len(items))
        yield item
    report(label, len(items), len(items))


@contextmanager
def step(label: str) -> Iterator[None]:
    """Report a piece of work that has no parts to count."""
    report(label, 0, 1)
    yield
    report(label, 1, 1)
