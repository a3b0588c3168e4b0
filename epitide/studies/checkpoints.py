"""A step's result on disk: one zip file of JSON, Parquet and NumPy arrays, never pickles."""

import io
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epitide.storage.files import move_into_place

Result = Mapping[str, Any]
"""By name: tables, arrays that hold no objects, and JSON values."""


def save(result: Result, path: Path) -> None:
    """A crash leaves the whole file or none."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, value in result.items():
            suffix, content = _encode(value)
            archive.writestr(f"{name}.{suffix}", content)
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(f".{os.getpid()}.part")
    unfinished.write_bytes(buffer.getvalue())
    move_into_place(unfinished, path)


def is_saved(path: Path) -> bool:
    """False for a damaged file too, so that its step runs again."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except (FileNotFoundError, zipfile.BadZipFile):
        return False


def load(path: Path) -> Result:
    with zipfile.ZipFile(path) as archive:
        members = (member.rpartition(".") for member in archive.namelist())
        return {name: _decode(suffix, archive.read(f"{name}.{suffix}")) for name, _, suffix in members}


def _encode(value: object) -> tuple[str, bytes]:
    if isinstance(value, pd.DataFrame):
        return "parquet", value.to_parquet()
    if isinstance(value, np.ndarray):
        buffer = io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        return "npy", buffer.getvalue()
    return "json", json.dumps(value, default=_plain).encode()


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"A step cannot return a {type(value).__name__}: return tables, arrays and JSON values.")


def _decode(suffix: str, content: bytes) -> object:
    if suffix == "parquet":
        return pd.read_parquet(io.BytesIO(content))
    return np.load(io.BytesIO(content), allow_pickle=False) if suffix == "npy" else json.loads(content)
