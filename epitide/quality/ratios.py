"""Percentages that are derived from two counts, such as the share of tests that are positive."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epitide.config.sources import SignalSettings
from epitide.panel import Floats
from epitide.problems import Problem, ProblemKind
from epitide.quality.cleaning.clean import Cleaned
from epitide.quality.reported import Reported


def derive_ratios(blocks: Sequence[Cleaned], signals: Mapping[str, SignalSettings]) -> list[Cleaned]:
    """A block for each ratio, on each calendar where some region has both of its counts."""
    ratios = []
    for name, signal in signals.items():
        if signal.numerator and signal.denominator:
            ratios += [_ratio(name, *pair) for pair in _pairs(blocks, signal.numerator, signal.denominator)]
    return ratios


def _pairs(blocks: Sequence[Cleaned], numerator: str, denominator: str) -> Iterator[tuple[Cleaned, Cleaned]]:
    for part in (block for block in blocks if block.reported.signal == numerator):
        for whole in (block for block in blocks if block.reported.signal == denominator):
            one, other = part.reported, whole.reported
            if (one.period, one.dates[-1]) == (other.period, other.dates[-1]) and {*one.regions} & {*other.regions}:
                yield part, whole


def _ratio(name: str, part: Cleaned, whole: Cleaned) -> Cleaned:
    regions = tuple(sorted({*part.reported.regions} & {*whole.reported.regions}))
    length = min(len(part.reported.dates), len(whole.reported.dates))

    def cells(block: Cleaned) -> tuple[list[int], slice]:
        row_of = {region: row for row, region in enumerate(block.reported.regions)}
        return [row_of[region] for region in regions], np.s_[-length:]

    above, below = cells(part), cells(whole)
    # One day's ratio mostly shows which weekday it is.
    window = 7 if part.reported.period == "day" else 1
    as_reported = _percentage(part.reported.values[above], whole.reported.values[below], window)
    values = _percentage(part.values[above], whole.values[below], window)
    reported = Reported(
        signal=name,
        kind="rate",
        period=part.reported.period,
        regions=regions,
        dates=part.reported.dates[-length:],
        values=as_reported,
        span=np.ones(values.shape, dtype=np.int32),
        as_of=np.maximum(part.reported.as_of[above], whole.reported.as_of[below]),
    )
    detail = (
        f"This is {part.reported.signal} as a percentage of {whole.reported.signal}"
        f"{', both over the last 7 days' if window > 1 else ''}. It is unknown where it would be above 100."
    )
    problems = [Problem(ProblemKind.DERIVED, detail, region, name) for region in regions]
    never = np.zeros(values.shape, dtype=bool)
    return Cleaned(reported, values, never, reported.span, never, problems)


def _percentage(part: Floats, whole: Floats, window: int) -> Floats:
    """Of the totals over each window, which must be complete."""
    part, whole = (
        sliding_window_view(np.pad(counts, ((0, 0), (window - 1, 0)), constant_values=np.nan), window, axis=1).sum(-1)
        for counts in (part, whole)
    )
    return np.asarray(100 * part / np.where((whole > 0) & (part >= 0) & (part <= whole), whole, np.nan))
