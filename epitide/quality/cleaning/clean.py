"""Making reported series fit for models: never negative, with the totals conserved."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from epitide.panel import Flags, Floats, Ints
from epitide.problems import Problem
from epitide.quality.cleaning import plausibility
from epitide.quality.cleaning.draft import Draft
from epitide.quality.cleaning.redating import absorb_corrections, redate_backlogs
from epitide.quality.cleaning.reporting import Rhythm, describe_rhythms, first_dates, report_region_changes
from epitide.quality.cleaning.silences import mark_silences, share_batches
from epitide.quality.reported import Reported


@dataclass(frozen=True)
class Cleaned:
    """`values` is [region, date]. `spread` marks the periods that hold a share of a report that covered several.

    `rhythms` is each series' present rhythm. `nowcast_sd` is as in a panel's `Signal`, and `covers` and `outage` as in
    a `Draft`.
    """

    reported: Reported
    values: Floats
    spread: Flags
    covers: Ints
    outage: Flags
    problems: list[Problem]
    rhythms: tuple[Rhythm, ...] = ()
    nowcast_sd: Floats | None = None


def clean_all(blocks: Sequence[Reported], regions: pd.DataFrame) -> list[Cleaned]:
    """Clean each block, and check it against the other signals and the regions' populations."""
    cleaned, first_seen = [], first_dates(blocks)
    for block in blocks:
        draft = Draft(block)
        if (block.signal, block.kind) == ("tests", "count"):
            plausibility.drop_too_few_tests(draft, blocks)
        if block.kind == "level":
            plausibility.warn_above_population(draft, regions)
        report_region_changes(draft, first_seen)
        cleaned.append(_finish(draft))
    return cleaned


def clean(reported: Reported) -> Cleaned:
    """Clean each series from its own numbers alone."""
    return _finish(Draft(reported))


def _finish(draft: Draft) -> Cleaned:
    if draft.reported.kind == "count":
        plausibility.handle_collapses(draft)
        mark_silences(draft)
        share_batches(draft)
        rhythms = describe_rhythms(draft)
        absorb_corrections(draft)
        redate_backlogs(draft)
    else:
        plausibility.clean_levels(draft)
        rhythms = describe_rhythms(draft)
    return Cleaned(draft.reported, draft.values, draft.spread, draft.covers, draft.outage, draft.problems, rhythms)
