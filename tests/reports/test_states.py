"""Every statement about a series agrees with the others."""

import datetime as dt
import itertools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epitide import tables
from epitide.models.detection.trend import VERDICTS
from epitide.models.ensemble.probabilities import rise_probabilities
from epitide.panel import Panel
from epitide.reports.site import states
from epitide.reports.site.pages import overview
from epitide.reports.site.states import state_of
from epitide.reports.site.weeks import latest_weeks
from epitide.reports.site.writing import write_site
from tests.reports.sites import ORIGIN, Site, content_of, forecasts_of, trends_of


@pytest.fixture
def contradictions(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    from contradictions import contradictions

    return contradictions


def publish(folder, cases):
    """A region for each verdict, latest week, wave status and days to its peak. Forecasts run from 110 to 1,090."""
    verdicts, weeks, statuses, days = zip(*cases, strict=True)
    panel = Panel.from_counts({"cases": np.outer(weeks, np.ones(70)) / 7}, ORIGIN)
    start, peaks = pd.Timestamp(ORIGIN) - pd.Timedelta(days=10), [ORIGIN + dt.timedelta(days=ahead) for ahead in days]
    waves = pd.DataFrame({"region": panel.regions, "status": statuses, "peak_date": pd.to_datetime(peaks)})
    content = content_of(
        panel,
        trends=trends_of(**dict(zip(panel.regions, verdicts, strict=True))),
        waves=tables.conform(waves.assign(signal="cases", wave=1, start_date=start, rise_date=start), tables.WAVES),
        rises=rise_probabilities(forecasts_of(panel), latest_weeks([panel])),
    )
    write_site(content, folder)
    return Site(folder)


@pytest.mark.parametrize(
    ("given", "trend", "wave"),
    [
        (("likely falling", 0.96), "down lately, but forecast to rise", None),
        (("rising", 0.1, 30, "confirmed"), "up lately, but forecast to fall", "In a wave"),
        (("rising", 0.7, -40), "up and down", None),
        (("rising", 0.5, 30, "past_peak"), "rising", "Rising again"),
        (("flat", 0.9, 0, "past_peak"), "no clear trend", "May rise again"),
        (("falling", math.nan, -30, "past_peak"), "falling", "Past peak"),
        (("falling", 0.2, -30, "provisional"), "falling", "Possible wave, now falling"),
    ],
)
def test_the_words_allow_for_the_trend_the_forecast_and_the_wave(given, trend, wave):
    assert state_of(*given)[1:3] == (trend, wave)


@pytest.mark.slow
def test_a_fall_with_a_forecast_rise_is_worded_alike_everywhere(tmp_path):
    site = publish(tmp_path, [("likely falling", 140, "past_peak", -5)])
    assert (site.columns["rise"], site.columns["waveWords"]) == ([0.96], ["May rise again"])
    assert site.data()["notes"][0]["waves"][0]["peak_date"] is None
    for page in ("index", "briefing"):
        assert "Cases in R1: down lately, but forecast to rise" in site.text(page)
        assert "falling" not in site.text(page).lower()


@pytest.mark.slow
def test_no_combination_contradicts_itself_and_the_checker_would_see_it(tmp_path, contradictions, monkeypatch):
    statuses = ["provisional", "confirmed", "past_peak", "over"]
    cases = list(itertools.product(VERDICTS, [140, 650, 1200], statuses, [-9, 9]))
    publish(tmp_path, cases)
    assert contradictions(tmp_path) == []

    def naive(verdict, _rise, _change, wave, _days, first_rise):
        return states.State(verdict, verdict, state_of("flat", wave=wave).wave_words, None, True)

    monkeypatch.setattr(overview, "state_of", naive)
    publish(tmp_path, cases)
    found = " ".join(contradictions(tmp_path))
    for fault in ("'likely falling' beside a 99%", "'rising' beside 'Past peak'", "after a peak", "before a peak"):
        assert fault in found
