"""A fitted model as bytes: a zip of JSON and `.npy` files. Nothing is pickled, so loading one runs no code."""

import io
import json
import zipfile
from typing import Final

import numpy as np

from epitide.errors import EpitideError
from epitide.models.contract import FittedModel

_VALUES: Final = "values.json"
_ARRAY_PREFIX: Final = "arrays/"
_ARRAY_SUFFIX: Final = ".npy"


def to_bytes(model: FittedModel) -> bytes:
    """Equal content gives equal bytes, whatever the order of keys or the layout of arrays in memory."""
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        # A bare ZipInfo has a fixed date, where a name alone would be stamped with the time.
        archive.writestr(zipfile.ZipInfo(_VALUES), json.dumps(dict(model.values), sort_keys=True))
        for name in sorted(model.arrays):
            content = io.BytesIO()
            np.save(content, np.asarray(model.arrays[name], order="C"), allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{_ARRAY_PREFIX}{name}{_ARRAY_SUFFIX}"), content.getvalue())
    return saved.getvalue()


def from_bytes(saved: bytes) -> FittedModel:
    try:
        with zipfile.ZipFile(io.BytesIO(saved)) as archive:
            arrays = {
                name.removeprefix(_ARRAY_PREFIX).removesuffix(_ARRAY_SUFFIX): np.load(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
                if name.startswith(_ARRAY_PREFIX)
            }
            return FittedModel(json.loads(archive.read(_VALUES)), arrays)
    except (zipfile.BadZipFile, KeyError, ValueError, EOFError) as error:
        raise EpitideError(f"A saved model is damaged ({error}). Run `epitide retrain` to fit it again.") from error
