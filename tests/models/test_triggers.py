import datetime as dt

import numpy as np
import pandas as pd
import pytest

from epitide.config.operating import TriggerSettings
from epitide.models.execution.refitting import decayed_accuracy, large_revisions, new_waves, recent_levels
from epitide.panel import Panel
from epitide.vocabulary import QUANTILE_COLUMNS

ORIGIN, FITTED, SETTINGS = dt.date(2024, 6, 5), dt.date(2024, 6, 1), TriggerSettings()


def panel_of(counts):
    return Panel.from_counts({"cases": counts}, ORIGIN)


@pytest.mark.parametrize(
    ("regions", "opened", "days_after", "status", "expected"),
    [
        (1, 1, 1, "provisional", "1 of 1 series had a new wave"),
        (1, 1, 0, "provisional", None),
        (1, 1, 1, "withdrawn", None),
        (200, 19, 1, "confirmed", None),
        (200, 20, 1, "confirmed", "20 of 200 series had a new wave"),
    ],
)
def test_more_regions_need_more_new_waves(regions, opened, days_after, status, expected):
    panel = panel_of(np.ones((regions, 9)))
    detected = pd.Timestamp(FITTED + dt.timedelta(days=days_after))
    waves = pd.DataFrame({"region": panel.regions[:opened]}).assign(
        signal="cases", first_detected=detected, status=status
    )
    assert new_waves(waves, panel, FITTED, SETTINGS) == expected


@pytest.mark.parametrize(
    ("level", "days", "factor", "is_large"),
    [
        (100, slice(None), 1.25, True),
        (100, slice(None), 0.75, True),
        (100, slice(None), 1.15, False),
        (100, slice(-11, None), 5, False),
        (0.1, slice(None), 2, False),
    ],
)
def test_a_revision_is_large_only_if_it_moves_settled_weeks(level, days, factor, is_large):
    counts = np.full((1, 90), float(level))
    then = recent_levels(panel_of(counts), FITTED)
    counts[:, days] *= factor
    expected = "1 of 1 series had a revision of over 20%" if is_large else None
    assert large_revisions(then, panel_of(counts), FITTED, SETTINGS) == expected


@pytest.mark.parametrize(
    ("before", "since", "regions", "expected"),
    [
        (0.8, 2, 4, "its log-scale WIS rose from 0.80 to 2.00 times the baseline's"),
        (0.8, 1.1, 4, None),
        (0.2, 0.9, 4, None),
        (0.8, 2, 3, None),
    ],
)
def test_accuracy_decays_only_against_both_the_baseline_and_the_past(before, since, regions, expected):
    panel = panel_of(np.ones((regions, 9)))
    rows = [
        {"model": model, "region": region, "target_date": pd.Timestamp(FITTED - dt.timedelta(days=age))}
        | dict.fromkeys(QUANTILE_COLUMNS, np.expm1(error))
        for age, own in ((7, before), (0, since))
        for model, error in (("baseline", 1), ("mine", own))
        for region in panel.regions
    ]
    record = pd.DataFrame(rows).assign(
        signal="cases", period="week", origin_date=pd.Timestamp("2024-05-19"), observed=0.0, naive_mse=1.0
    )
    assert decayed_accuracy(record, "mine", panel, FITTED, SETTINGS) == expected
