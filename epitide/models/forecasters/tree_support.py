"""Gradient-boosted trees, through LightGBM's C interface.

Its Python package imports scikit-learn, which takes every process longer than growing the trees does.
"""

import ctypes
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from ctypes import byref, c_int, c_int64, c_void_p
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Final, Self

import numpy as np

from epitide.models.limits import check_deadline
from epitide.panel import Floats

# One thread and a fixed order of work, so that results repeat bit for bit.
SHARED_PARAMETERS: Final = {
    "objective": "huber",
    "min_data_in_leaf": 40,
    # Random thresholds make it harder to recognise a past period by its shared features, and recite what followed.
    "extra_trees": True,
    "max_bin": 31,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}

_FLOAT32, _FLOAT64 = 0, 1
_LIBRARY_FILES: Final = ("lib/lib_lightgbm.so", "lib/lib_lightgbm.dylib", "bin/lib_lightgbm.dll")


@dataclass(frozen=True)
class Trees:
    """`text` is LightGBM's own form of the model."""

    text: bytes

    @classmethod
    def grow(
        cls, inputs: Floats, outcomes: Floats, weights: Floats, parameters: Mapping[str, object], rounds: int
    ) -> Self:
        """`inputs` is [example, feature]."""
        settings = " ".join(f"{key}={value}" for key, value in parameters.items()).encode()
        with _new("Dataset", "CreateFromMat", *_matrix(inputs), settings, None) as examples:
            for field, values in ((b"label", outcomes), (b"weight", weights)):
                column = np.ascontiguousarray(values, dtype=np.float32)
                _call("DatasetSetField", examples, field, column.ctypes, len(column), _FLOAT32)
            with _new("Booster", "Create", examples, settings) as booster:
                for _ in range(rounds):
                    check_deadline()
                    _call("BoosterUpdateOneIter", booster, byref(c_int()))
                return cls(_text_of(booster))

    def predict(self, inputs: Floats) -> Floats:
        predicted = np.empty(len(inputs))
        with _new("Booster", "LoadModelFromString", self.text, byref(c_int())) as booster:
            # An ordinary prediction, from the first round to the last.
            options = 0, 0, -1, b"num_threads=1 verbosity=-1"
            _call("BoosterPredictForMat", booster, *_matrix(inputs), *options, byref(c_int64()), predicted.ctypes)
        return predicted


def _text_of(booster: c_void_p) -> bytes:
    length = c_int64()
    for _ in ("measure", "fill"):
        text = ctypes.create_string_buffer(max(length.value, 1))
        _call("BoosterSaveModelToString", booster, 0, -1, 0, c_int64(len(text)), byref(length), text)
    return text.value


def _matrix(values: Floats) -> tuple[object, ...]:
    """Its data, type, rows and columns, and that it is laid out by row."""
    is_single = values.dtype == np.float32
    values = np.ascontiguousarray(values, dtype=np.float32 if is_single else np.float64)
    return values.ctypes, _FLOAT32 if is_single else _FLOAT64, *values.shape, 1


@contextmanager
def _new(kind: str, function: str, *arguments: object) -> Iterator[c_void_p]:
    handle = c_void_p()
    _call(kind + function, *arguments, byref(handle))
    try:
        yield handle
    finally:
        _call(f"{kind}Free", handle)


def _call(function: str, *arguments: object) -> None:
    if getattr(load_library(), f"LGBM_{function}")(*arguments):
        raise RuntimeError(f"LightGBM: {load_library().LGBM_GetLastError().decode()}")


@cache
def load_library() -> Any:
    """Where a wheel keeps it, or else wherever the package finds it."""
    package = find_spec("lightgbm")
    files = [Path(package.origin).parent / name for name in _LIBRARY_FILES] if package and package.origin else []
    if found := next((file for file in files if file.is_file()), None):
        library = ctypes.CDLL(str(found))
    else:
        from lightgbm.basic import _LIB as library  # type: ignore[attr-defined]  # noqa: N811
    library.LGBM_GetLastError.restype = ctypes.c_char_p
    return library
