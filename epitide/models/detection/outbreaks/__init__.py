"""Outbreaks: each count is set against what the earlier ones predict. docs/methods/outbreaks.md has the method."""

from collections.abc import Sequence
from functools import partial
from typing import Final

import numpy as np
import pandas as pd

from epitide.config.estimates import OutbreakSettings
from epitide.models.detection.outbreaks.baseline import Baseline, fit_baseline
from epitide.models.detection.outbreaks.limits import MEMORY_PERIODS, Limits, find_limits
from epitide.models.execution.workers import Workers
from epitide.panel import Dates, Flags, Floats, Ints
from epitide.vocabulary import Period

YEAR_PERIODS: Final = {"day": 366, "week": 53, "month": 12}
# An alarm this soon after another is more of the same, unless its count is this many times as high.
_SPELL_PERIODS: Final = {"day": 7, "week": 2, "month": 1}
_ESCALATION: Final = 2


def detect_outbreaks(
    reported: Floats,
    regions: Sequence[str],
    dates: Dates,
    period: Period,
    settings: OutbreakSettings,
    spans: Ints | None = None,
    periods: int | None = None,
    workers: Workers | None = None,
) -> pd.DataFrame:
    """A row for each count of the last `periods` that have any, by default a year's. No row depends on a later date.

    `reported` is [region, date], and `spans` the number of periods that each count covers. A count below zero is a
    correction, and is not judged.
    """
    stop = int(np.flatnonzero(~np.isnan(reported).all(axis=0)).max(initial=0)) + 1
    first = max(stop - (periods or YEAR_PERIODS[period]), 0)
    reported, dates = reported[:, :stop], dates[:stop].astype("datetime64[D]")
    counts = np.where(reported >= 0, reported, np.nan)
    covered = np.ones(counts.shape, dtype=int) if spans is None else spans[:, :stop]
    baseline = fit_baseline(counts, covered, dates, period)
    start = max(first - MEMORY_PERIODS - _SPELL_PERIODS[period], 0)
    counts, baseline = counts[:, start:], Baseline(*(part[:, start:] for part in baseline))
    # The baselines learn their noise and weekdays from each other, but a limit follows from its own series alone.
    parts = (workers or Workers()).map_partitions(
        partial(_limits_of, period=period, false_alarm_rate=settings.false_alarm_rate),
        lambda rows: (counts[rows], Baseline(*(part[rows] for part in baseline))),
        len(counts),
        is_vectorised=True,
    )
    limits = Limits(*map(np.concatenate, zip(*parts, strict=True)))
    alarm = counts > limits.limit
    columns = {
        "observed": reported[:, start:],
        "expected": baseline.mean.round(3),
        "limit": limits.limit,
        "alarm": alarm,
        "is_new": _is_new(alarm, counts, period),
        "p_value": limits.p_value.astype(np.float32),
        "chance": limits.chance.astype(np.float32),
    }
    is_reported = ~np.isnan(reported[:, first:])
    rows, positions = np.nonzero(is_reported)
    return pd.DataFrame(
        {
            "region": pd.Index(regions).take(rows),
            "date": dates[first + positions],
            "period": period,
            **{name: values[:, first - start :][is_reported] for name, values in columns.items()},
        },
        copy=False,
    )


def _limits_of(partition: tuple[Floats, Baseline], period: Period, false_alarm_rate: float) -> Limits:
    return find_limits(*partition, period, false_alarm_rate)


def _is_new(alarm: Flags, counts: Floats, period: Period) -> Flags:
    raised, highest_before = np.where(alarm, counts, 0), np.zeros(counts.shape)
    for back in range(1, _SPELL_PERIODS[period] + 1):
        highest_before[:, back:] = np.maximum(highest_before[:, back:], raised[:, :-back])
    return np.asarray(alarm & (counts >= _ESCALATION * highest_before))
