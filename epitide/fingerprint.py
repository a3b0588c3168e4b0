"""Short, stable names for content. A step is skipped only if the fingerprint of its arguments is unchanged."""

import dataclasses
import datetime as dt
import hashlib
from collections.abc import Mapping
from pathlib import Path

from pydantic import BaseModel


def digest(*parts: object) -> str:
    """Of bytes, and of anything else by its text."""
    hasher = hashlib.sha256()
    for part in parts:
        hasher.update(hashlib.sha256(part if isinstance(part, bytes) else str(part).encode()).digest())
    return hasher.hexdigest()[:16]


def fingerprint(*values: object) -> str:
    """Of settings or data, the same in every process. A path stands for its file's content.

    A dataclass can leave a field out by `compare=False`, if it changes no result.
    """
    return digest(*map(_of, values))


def _of(value: object) -> str:
    match value:
        case None | bool() | int() | float() | str() | bytes() | dt.date() | dt.timedelta() | range():
            return repr(value)
        case Path():
            return digest(value.read_bytes())
        case BaseModel():
            return digest(type(value).__name__, value.model_dump_json())
        case Mapping():
            return digest("mapping", *sorted(map(_of, value.items())))
        case set() | frozenset():
            return digest("set", *sorted(map(_of, value)))
        case list() | tuple():
            return digest("sequence", *map(_of, value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value) if field.compare]
        return digest(type(value).__name__, _of(fields))
    return _of_data(value)


def _of_data(value: object) -> str:
    import numpy as np  # Slow to import, and a run with nothing to do needs neither.
    import pandas as pd

    match value:
        case np.generic():
            return repr(value)
        case np.ndarray():
            return digest(value.dtype, value.shape, _of(value.tolist()) if value.dtype.hasobject else value.tobytes())
        case pd.DataFrame():
            return digest(list(value.columns), pd.util.hash_pandas_object(value).to_numpy().tobytes())
        case pd.Series() | pd.Index():
            return _of(value.to_frame())
    raise TypeError(f"A step cannot take a {type(value).__name__}: give it plain values, arrays, tables or settings.")
