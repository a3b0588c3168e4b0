"""Small blocks of reported series."""

import numpy as np

from epitide.quality.cleaning.clean import clean
from epitide.quality.reported import Reported
from tests.helpers import day

NAN = np.nan


def block(values, signal="cases", kind="count", period="day", regions=None, opening=None):
    """The first date is day 0, a Sunday, and each value is known a day later."""
    values = np.atleast_2d(np.asarray(values, dtype=float))
    dates = np.datetime64(day(0)) + np.arange(values.shape[1]) * (7 if period == "week" else 1)
    as_of = np.where(np.isnan(values), np.datetime64("NaT", "D"), dates + 1)
    regions = tuple(regions or "ABCDEFGH"[: len(values)])
    opening = None if opening is None else np.array([opening], dtype=float)
    return Reported(signal, kind, period, regions, dates, values, np.ones(values.shape, dtype=np.int32), as_of, opening)


def cleaned(values, **options):
    return clean(block(values, **options))


def cleaned_totals(totals, **options):
    return cleaned([NAN, *np.diff(totals)], opening=totals[0], **options)


def found(result):
    """Each problem's kind and day number."""
    return [(problem.kind, (problem.date - day(0)).days) for problem in result.problems]
