"""Unpacking gzip and zip files, within a limit."""

import gzip
import re
import tempfile
import zipfile
import zlib
from fnmatch import fnmatch
from pathlib import Path
from typing import IO, Final

from epitide.config.sources import FileSettings
from epitide.errors import BadDeliveryError, suggest

_CHUNK: Final = 1 << 20
_DEEPEST: Final = 3
_NOT_DATA: Final = re.compile(r"(^|/)(__MACOSX/|\.[^./]|read_?me|licen[cs]e)|(/|\.(md|pdf|docx?))$", re.IGNORECASE)


class Unpacker:
    def __init__(self, settings: FileSettings, scratch: Path) -> None:
        self._settings = settings
        self._scratch = scratch
        self._room = settings.limits.unpacked_mb * 1e6

    def unpack(self, path: Path, name: str = "", depth: int = 0) -> list[tuple[str, Path]]:
        """Return the name and the place of each data file inside. A workbook, or any other file, is its own."""
        with path.open("rb") as file:
            magic = file.read(4)
        if not magic.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
            return [(name, path)]
        if depth == _DEEPEST:
            raise BadDeliveryError("The file is packed several times over. Unpack it first.")
        try:
            if not magic.startswith(b"PK"):
                with gzip.open(path) as packed:
                    return self.unpack(self._copy(packed), name, depth + 1)
            with zipfile.ZipFile(path) as archive:
                if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                    self._take_room(sum(member.file_size for member in archive.infolist()))
                    return [(name, path)]
                files = []
                for member in self._members(archive.namelist()):
                    with archive.open(member) as content:
                        files += self.unpack(self._copy(content), member, depth + 1)
                return files
        except (zipfile.BadZipFile, gzip.BadGzipFile, EOFError, zlib.error, RuntimeError) as error:
            raise BadDeliveryError(
                f"The packed file is cut short or cannot be opened ({str(error)[:100]}). Check that it is complete."
            ) from None

    def _members(self, names: list[str]) -> list[str]:
        pattern = self._settings.member
        if pattern is None:
            chosen = [name for name in names if not _NOT_DATA.search(name)]
        else:
            chosen = [name for name in names if pattern in (name, Path(name).name) or fnmatch(name, pattern)]
        if not chosen:
            fault = "is empty of data files." if pattern is None else f"has no '{pattern}'. {suggest(pattern, names)}"
            raise BadDeliveryError(f"The zip file {fault}")
        return sorted(chosen)

    def _copy(self, content: IO[bytes] | gzip.GzipFile) -> Path:
        with tempfile.NamedTemporaryFile(dir=self._scratch, delete=False) as copy:
            while chunk := content.read(_CHUNK):
                self._take_room(len(chunk))
                copy.write(chunk)
        return Path(copy.name)

    def _take_room(self, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise BadDeliveryError(
                f"The file unpacks to more than {self._settings.limits.unpacked_mb:g} MB. "
                "If that is expected, raise the source's `limits.unpacked_mb`."
            )
