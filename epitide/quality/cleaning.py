"""Making reported series fit for models: never negative, with the totals conserved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epitide.panel import Flags, Floats
from epitide.quality.reported import Reported
from epitide.vocabulary import Problem


@dataclass(frozen=True)
class Cleaned:
    """`values` is [region, date]. `spread` marks the periods that hold a share of a report that covered several."""

    reported: Reported
    values: Floats
    spread: Flags
    problems: list[Problem]


def clean_all(blocks: Sequence[Reported], regions: pd.DataFrame) -> list[Cleaned]:
    return [clean(block) for block in blocks]


def clean(reported: Reported) -> Cleaned:
    cleaned = Cleaned(reported, reported.values.copy(), np.zeros(reported.values.shape, dtype=bool), [])
    if reported.kind == "count":
        _absorb_corrections(cleaned)
        _spread_over_gaps(cleaned)
    else:
        _drop_negative_levels(cleaned)
    return cleaned


def _record(cleaned: Cleaned, kind: str, detail: str, row: int, position: int) -> None:
    reported = cleaned.reported
    cleaned.problems.append(Problem(kind, detail, reported.regions[row], reported.signal, reported.date_at(position)))


def _absorb_corrections(cleaned: Cleaned) -> None:
    for row, position in np.argwhere(cleaned.values < 0):
        correction, earlier = -cleaned.values[row, position], cleaned.values[row, :position]
        earlier *= 1 - correction / max(np.nansum(earlier), correction)
        cleaned.values[row, position] = 0
        detail = f"A correction of -{correction:,.0f} was taken from the earlier counts, in proportion."
        _record(cleaned, "correction", detail, row, position)


def _spread_over_gaps(cleaned: Cleaned) -> None:
    for row, position in np.argwhere(cleaned.reported.span > 1):
        span, total = cleaned.reported.span[row, position], cleaned.values[row, position]
        covered = slice(max(position - span + 1, 0), position + 1)
        cleaned.values[row, covered] = total / span
        cleaned.spread[row, covered] = True
        detail = f"The running total rose by {total:,.0f} over {span} {cleaned.reported.period}s, which share it."
        _record(cleaned, "gap", detail, row, position)


def _drop_negative_levels(cleaned: Cleaned) -> None:
    for row, position in np.argwhere(cleaned.values < 0):
        detail = f"A {cleaned.reported.kind} of {cleaned.values[row, position]:g} is impossible, and counts as missing."
        cleaned.values[row, position] = np.nan
        _record(cleaned, "negative_value", detail, row, position)
