"""Working out a text file's encoding."""

import codecs
import re
import shutil
import tempfile
from pathlib import Path
from typing import Final

from epitide.errors import BadDeliveryError
from epitide.problems import ProblemKind
from epitide.sources.faults import Faults

_CHUNK: Final = 1 << 20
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
