"""A span of whole weeks set against the span before it, at every date of [region, date] counts."""

from dataclasses import dataclass

import numpy as np

from epitide.panel import Floats


@dataclass(frozen=True)
class Comparison:
    """The two spans' totals, and the share of their periods that those hold. Column i has the spans that end at i.

    A period counts only if its partner in the other span is known too. Partners share a weekday, so weekday effects
    cancel from the ratio wherever the gaps fall.
    """

    later: Floats
    earlier: Floats
    known_share: Floats

    @property
    def usable(self) -> Floats:
        """`known_share`, or NaN where less than half is known."""
        return np.where(self.known_share >= 0.5, self.known_share, np.nan)

    @property
    def log_ratio(self) -> Floats:
        """Half a count on each side keeps it finite, and nearly unbiased for small counts."""
        return np.asarray(np.log((self.later + 0.5) / (self.earlier + 0.5)))

    @property
    def poisson_variances(self) -> tuple[Floats, Floats]:
        """Of the later and of the earlier log total."""
        return 1 / (self.later + 0.5), 1 / (self.earlier + 0.5)


def compare(values: Floats, span: int) -> Comparison:
    before = shifted(values, span)
    paired = np.isfinite(values + before)
    return Comparison(
        later=trailing_sum(np.where(paired, values, 0), span),
        earlier=trailing_sum(np.where(paired, before, 0), span),
        known_share=trailing_sum(paired.astype(float), span) / span,
    )


def shifted(values: Floats, periods: int) -> Floats:
    """Each column holds the value from `periods` earlier, or later if that is negative; NaN beyond the ends."""
    padded = np.pad(values, ((0, 0), (max(periods, 0), max(-periods, 0))), constant_values=np.nan)
    return padded[:, max(-periods, 0) :][:, : values.shape[1]]


def trailing_sum(values: Floats, periods: int) -> Floats:
    running = np.cumsum(values, axis=1)
    running[:, periods:] -= running[:, :-periods].copy()
    return running
