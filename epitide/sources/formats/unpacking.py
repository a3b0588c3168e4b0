"""From a delivery's bytes to plain files: out of any gzip or zip, within a limit, and from any encoding to UTF-8."""

import codecs
import gzip
import re
import shutil
import tempfile
import zipfile
import zlib
from fnmatch import fnmatch
from pathlib import Path
from typing import IO, Final

from epitide.config.sources import FileSettings
from epitide.errors import BadDeliveryError, suggest
from epitide.problems import ProblemKind
from epitide.sources.faults import Faults

_CHUNK: Final = 1 << 20
_DEEPEST: Final = 3
_NOT_DATA: Final = re.compile(r"(^|/)(__MACOSX/|\.[^./]|read_?me|licen[cs]e)|(/|\.(md|pdf|docx?))$", re.IGNORECASE)

_MARKS: Final = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES: Final = [*(f"cp{number}" for number in range(1250, 1258)), "cp874", "cp932", "cp949", "gb18030", "big5"]
_DECLARED: Final = re.compile(rb"<meta[^>]+charset=[\"']?([\w-]+)", re.IGNORECASE)
# The bytes that Windows' Western code page uses for letters, spaces and everyday punctuation.
_WESTERN: Final = re.compile(
    rb"[\x00-\x7f\x80\x85\x86\x91-\x97\xa0\xa7\xa9-\xab\xb0\xb2\xb4\xb5\xb7\xba\xbb\xc0-\xff]*"
)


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


def as_utf8(path: Path, encoding: str | None, scratch: Path, faults: Faults) -> Path:
    """Return the file itself, or a copy in `scratch` that is UTF-8 without a byte-order mark."""
    encoding = _detect(path, encoding, faults)
    if encoding == "utf-8":
        return path
    try:
        with (
            path.open(encoding=encoding, newline="") as text,
            tempfile.NamedTemporaryFile("w", encoding="utf-8", newline="", dir=scratch, delete=False) as copy,
        ):
            shutil.copyfileobj(text, copy)
    except (UnicodeError, LookupError):
        raise BadDeliveryError(f"The file is not complete {encoding} text. Set the source's `encoding`.") from None
    return Path(copy.name)


def _detect(path: Path, stated: str | None, faults: Faults) -> str:
    with path.open("rb") as file:
        head = file.read(4096)
    if marked := next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None):
        return marked
    if stated:
        return stated
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if (sample := _first_chunk_not_utf8(path)) is None:
        return "utf-8"
    if declared := _DECLARED.search(head):
        return declared[1].decode()
    guess = _code_page(sample)
    faults.note(
        ProblemKind.GUESSED_ENCODING,
        f"The file is not UTF-8, and was read as {guess}. If names look wrong, set `encoding`.",
    )
    return guess


def _first_chunk_not_utf8(path: Path) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK):
            try:
                decoder.decode(chunk, final=len(chunk) < _CHUNK)
            except UnicodeDecodeError:
                return chunk
    return None


def _code_page(sample: bytes) -> str:
    """A few accents among Latin letters are too little for statistics, and nearly always Western."""
    if _WESTERN.fullmatch(sample) and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    cells = dict.fromkeys(cell for cell in re.split(rb"[,;\t\r\n]", sample) if not cell.isascii())
    if best := from_bytes(b" ".join(cells), cp_isolation=_CODE_PAGES).best():
        return best.encoding
    raise BadDeliveryError(
        "The file is neither a known format nor text in a known encoding. Save it as UTF-8, or set `encoding`."
    )
