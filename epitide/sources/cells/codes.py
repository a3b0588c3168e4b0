"""Cells that stand for something else than they say: a missing value, or the range of a suppressed count."""

import re
from typing import Final, NamedTuple

import numpy as np
import pandas as pd

from epitide.config.sources import SourceSettings
from epitide.panel import Flags, Floats
from epitide.sources.faults import Faults

_NUMBER: Final = r"(\d+(?:[.,]\d{1,2})?)"
_BELOW: Final = re.compile(rf"(?:<|(?:less|fewer) than|under|below) ?{_NUMBER}\*?", re.IGNORECASE)
_UP_TO: Final = re.compile(rf"(?:<=|=<|≤|≦|up to) ?{_NUMBER}\*?", re.IGNORECASE)
_BETWEEN: Final = re.compile(r"[\[(]?(\d\d?) ?(?:[-–—]|to|\.\.) ?(\d\d?)[\])]?\*?", re.IGNORECASE)
_MARK: Final = re.compile(r"\*+|[†‡]|[\[(]?(s|c|ds|supp|suppressed|masked|redacted|censored)[\])]?", re.IGNORECASE)
_NINES: Final = re.compile(r"-?9{3,}|-?9{3,}8|-?8{4,}|-99|-88")
_SMALL_CODES: Final = (-1, -9)
# A code lies this many times beyond any real value on its side of zero.
_APART: Final = 5
# Among counts of this size, a correction does not come to the same -1 or -9 time after time.
_LARGE_COUNT: Final = 10
_FEWEST_SMALL_CODES: Final = 2
# Few publishers suppress a count above this.
_LARGEST_SUPPRESSED: Final = 10

Range = tuple[float, float]


class Decoded(NamedTuple):
    """A suppressed value is the middle of its range, which reaches `slack` to either side. A missing one is NaN."""

    values: Floats
    slack: Floats
    missing: Flags
    suppressed: Flags


def decode(source: SourceSettings, texts: pd.Series, numbers: Floats, unreadable: Flags, faults: Faults) -> Decoded:
    """Apply the source's codes to one column, and any others that it lets be recognised."""
    stated = [*source.missing, *source.suppressed]
    declared = pd.to_numeric(pd.Series(stated, dtype="str"), errors="coerce").to_numpy(float)
    is_declared = np.isin(numbers, declared)
    real = pd.unique(numbers[~is_declared & ~np.isnan(numbers)])
    codes = _missing_codes(real, numbers)
    real = real[~np.isin(real, codes)]
    odd = texts[unreadable].astype("str")
    found = {text: _range_of(text, real) for text in odd.unique() if text not in stated}
    ranges = {text: ends for text, ends in found.items() if ends}
    marks = {text: list(ends) for text, ends in ranges.items() if _MARK.fullmatch(text)}
    if source.recognise_codes:
        # Both are judged by the column's other values, so they are written down before those change.
        if codes:
            faults.remember("missing", [f"{code:.0f}" for code in codes], "no real value is anything like it")
        if marks:
            faults.remember("suppressed", marks, "the mark seems to hide counts below the smallest that is shown")
    else:
        if examples := [*(f"{code:.0f}" for code in codes), *ranges]:
            reason = f"'{examples[0]}' looks like the code for a missing or a suppressed value"
            faults.doubt(source, "recognise_codes", True, reason)
        codes, ranges = [], {}

    def holding(text: str) -> Flags:
        if text in stated and not np.isnan(number := declared[stated.index(text)]):
            return np.asarray(numbers == number)
        cells = unreadable.copy()
        cells[unreadable] = (odd == text).to_numpy()
        return cells

    missing = np.isin(numbers, codes)
    for text in source.missing:
        missing |= holding(text)
    values, slack, suppressed = np.where(missing, np.nan, numbers), np.zeros(len(numbers)), np.zeros_like(missing)
    for text, (low, high) in (ranges | source.suppressed).items():
        cells = holding(text)
        values[cells], slack[cells], suppressed[cells], missing[cells] = (low + high) / 2, (high - low) / 2, True, False
    return Decoded(values, slack, missing, suppressed)


def _missing_codes(distinct: Floats, numbers: Floats) -> list[float]:
    """Numbers such as -999 or 99999 that stand far from all the others."""
    large = distinct[(np.abs(distinct) >= 88) & (distinct == np.round(distinct))]
    nines = [float(number) for number in large[(large % 100 >= 88) | (large < 0)] if _NINES.fullmatch(f"{number:.0f}")]
    others = distinct[~np.isin(distinct, nines)]
    codes = [code for code in nines if code < _APART * others.min(initial=0)]
    if len(others):
        codes += [code for code in nines if code > 2 * _APART * max(others.max(), 1)]
    negative = others[others < 0]
    if len(negative) == 1 and negative[0] in _SMALL_CODES and (others == np.round(others)).all():
        is_repeated = (numbers == negative[0]).sum() >= _FEWEST_SMALL_CODES
        if is_repeated and others[others >= 0].min(initial=np.inf) >= _LARGE_COUNT:
            codes.append(float(negative[0]))
    return sorted(codes)


def _range_of(text: str, real: Floats) -> Range | None:
    """`real` holds the column's distinct numbers."""
    are_whole = bool((real == np.round(real)).all())
    if match := _UP_TO.fullmatch(text) or _BELOW.fullmatch(text):
        limit = float(match[1].replace(",", "."))
        return 0, limit - (match.re is _BELOW and are_whole and limit.is_integer() and limit >= 1)
    if match := _BETWEEN.fullmatch(text):
        low, high = int(match[1]), int(match[2])
        # A column of nothing but other ranges holds age groups.
        return (low, high) if low < high and (len(real) or low == 1) else None
    if _MARK.fullmatch(text) and are_whole and (real > 0).any() and (smallest := real[real > 0].min()) > 2:
        return int(0 in real), int(min(smallest - 1, _LARGEST_SUPPRESSED))
    return None
