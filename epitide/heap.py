"""The C library's heap, on Linux. Elsewhere these do nothing."""

import ctypes
import os
import sys

_M_ARENA_MAX = -8


def use_one_heap() -> None:
    """For this process and those it starts, unless the environment says otherwise. Call it before any thread starts.

    Each thread, and Arrow, would otherwise keep a heap as large as its own peak, which nothing else can use.
    """
    if sys.platform == "linux":
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        if "MALLOC_ARENA_MAX" not in os.environ:
            os.environ["MALLOC_ARENA_MAX"] = "1"
            _call("mallopt", _M_ARENA_MAX, 1)


def trim_heap() -> None:
    if sys.platform == "linux":
        _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    if function := getattr(ctypes.CDLL(None), name, None):  # musl has neither.
        function(*arguments)
