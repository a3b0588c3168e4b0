"""A pack's name ends with a digest of its content. Parquet itself would read a flipped bit as another number."""

import hashlib
from functools import lru_cache
from pathlib import Path

from epitide.errors import EpitideError


def pack_name(title: str, content: Path) -> str:
    with content.open("rb") as file:
        return f"{title}-{hashlib.file_digest(file, 'sha256').hexdigest()[:16]}.parquet"


def is_intact(pack: Path) -> bool:
    try:
        status = pack.stat()
    except FileNotFoundError:
        return False
    return _has_its_name(pack, status.st_size, status.st_ctime_ns)


@lru_cache(maxsize=4096)
def _has_its_name(pack: Path, _size: int, _changed: int) -> bool:
    return pack_name(pack.name.rpartition("-")[0], pack) == pack.name


def check_pack(pack: Path) -> None:
    if not is_intact(pack):
        raise EpitideError(
            f"The store's file {pack} is {'damaged' if pack.exists() else 'missing'}. Copy it back from a backup, or "
            "restore the whole backup if that lacks it. To go on without its rows, run `epitide prune --lost-packs`."
        )
