import datetime as dt
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epitide import tables
from epitide.config.base import parse_settings
from epitide.config.waves import WaveSettings
from epitide.errors import InputError
from epitide.models.simulation import simulate
from epitide.models.waves import update_waves
from epitide.models.waves.richards import Richards
from epitide.panel import Panel

FIRST_DAY = dt.date(2023, 1, 2)
NO_WAVES = tables.empty(tables.WAVES)
FITTED = ["peak_date", "peak_height", "final_size", "end_date"]
CURVE = Richards(size=100_000, rate=0.1, asymmetry=0.8, peak_day=140)
ONE_WAVE = 10 + CURVE.incidence(np.arange(252))


def day(position):
    return pd.Timestamp(FIRST_DAY) + pd.Timedelta(days=position)


def panel_of(daily, period="day"):
    daily = np.atleast_2d(daily)
    counts = daily if period == "day" else daily.reshape(len(daily), -1, 7).sum(axis=2)
    return Panel.from_counts({"cases": counts}, day(daily.shape[1]).date(), period)


def waves_in(daily, period="day", previous=NO_WAVES):
    return update_waves(panel_of(daily, period), previous, WaveSettings())


@pytest.fixture(params=["day", "week"])
def period(request):
    return request.param


def test_simulated_waves_are_found_and_dated(period):
    simulation = simulate(day(419).date())
    found = waves_in(simulation.final["cases"], period)
    for row, region in enumerate(simulation.regions.region):
        planted = simulation.waves[(simulation.waves.region == region) & (simulation.waves.start_date > day(0))]
        ours = found[
            (found.region == f"R{row + 1}") & (found.start_date > planted.start_date.min() - pd.Timedelta(days=30))
        ]
        assert len(ours) == len(planted)
        assert np.abs(ours.start_date.to_numpy() - planted.start_date.to_numpy()).max() <= np.timedelta64(28, "D")
        misses = (ours.peak_date.to_numpy() - planted.peak_date.to_numpy()) / np.timedelta64(1, "D")
        assert np.nanmax(np.abs(misses)) <= 14


def test_a_wave_passes_through_each_status_and_keeps_its_first_detection():
    waves, history = NO_WAVES, []
    for length in range(30, len(ONE_WAVE), 3):
        waves = waves_in(ONE_WAVE[:length], previous=waves)
        history.append(waves.assign(origin=day(length)))
    history = pd.concat(history)
    assert [status for status, _ in groupby(history.status)] == ["provisional", "confirmed", "past_peak", "over"]
    assert set(history.wave) == {1}
    assert history.start_date.nunique() > 1
    assert set(history.first_detected) == {history.origin.min()}


def test_a_second_wave_is_first_detected_on_its_own_day(period):
    counts = np.tile(ONE_WAVE, 2)
    waves = waves_in(counts[:378], period, previous=waves_in(counts[:126], period))
    assert waves.first_detected.tolist() == [day(126), day(378)]
    assert waves.status.tolist() == ["over", "confirmed"]
    assert abs(waves.peak_date[0] - day(140)).days <= 6


@pytest.mark.parametrize("gap", [slice(0), slice(112, 126), slice(0, 21), slice(168, None)])
def test_a_trusted_fit_recovers_the_planted_wave(period, gap):
    counts = ONE_WAVE[:175].copy()
    counts[gap] = np.nan
    (wave,) = waves_in(counts, period).itertuples()
    days = 1 if period == "day" else 7
    assert wave.status == "past_peak"
    assert abs(wave.peak_date - day(140)).days <= days
    assert abs(wave.end_date - day(CURVE.day_fallen_to(0.1))).days <= days + 1
    assert wave.peak_height == pytest.approx(days * ONE_WAVE.max(), rel=0.03)
    assert wave.final_size == pytest.approx(CURVE.size, rel=0.03)


@pytest.mark.parametrize(
    ("counts", "reason"),
    [
        (ONE_WAVE[:133], "has not turned yet"),
        (np.r_[np.full(60, 10), np.geomspace(10, 200, 17)], "too few weeks"),
        (np.r_[np.zeros(60), np.linspace(3.9, 3, 50)], "too small"),
        (np.r_[np.full(60, 10), np.geomspace(1000, 300, 50)], "do not"),
    ],
)
def test_an_untrusted_fit_publishes_only_its_reason(counts, reason):
    wave = waves_in(counts).iloc[-1]
    assert reason in wave.fit_note
    assert wave[FITTED].isna().all()


@pytest.mark.parametrize(
    "counts",
    [
        pytest.param(np.zeros(140), id="zeros"),
        pytest.param(np.full(140, 500), id="flat"),
        pytest.param(np.full(140, np.nan), id="unknown"),
        pytest.param(np.geomspace(1, 1000, 7), id="short"),
        pytest.param(np.geomspace(5000, 10, 140), id="decline"),
        pytest.param(np.r_[np.full(69, 100), 5000, np.full(70, 100)], id="backlog"),
        pytest.param(np.r_[np.full(139, 100), 5000], id="backlog on the last day"),
        pytest.param(np.r_[np.full(70, 100), np.tile([0, 0, 700, 0, 0, 0, 0], 10)], id="turns to weekly reports"),
        pytest.param(np.r_[np.full(56, 100), np.full(28, np.nan), np.full(56, 100)], id="gap"),
        pytest.param(np.random.default_rng(0).poisson(0.5, (20, 364)), id="tiny counts"),
    ],
)
def test_no_wave_is_opened_by(counts, period):
    pd.testing.assert_frame_equal(waves_in(counts, period), NO_WAVES)


def test_overdispersed_noise_opens_under_one_wave_in_ten_years(period):
    years = np.random.default_rng(0).negative_binomial(5, 0.05, (100, 364))
    assert len(waves_in(years, period)) < 10


def test_a_rise_from_a_long_plateau_is_a_new_wave():
    waves = waves_in(np.repeat([20.0, 200, 1000], [60, 120, 20]))
    assert len(waves) == 2
    assert abs(waves.start_date[1] - day(180)).days <= 7


def test_only_the_chosen_counts_are_watched():
    panel = Panel.from_counts(dict.fromkeys(["cases", "tests", "beds"], ONE_WAVE), FIRST_DAY)
    signals = {
        "tests": replace(panel.signals["tests"], forecast=np.array([False])),
        "beds": replace(panel.signals["beds"], kind="level"),
    }
    panel = replace(panel, signals={**panel.signals, **signals})
    assert update_waves(panel, NO_WAVES, WaveSettings()).signal.tolist() == ["cases"]
    assert update_waves(panel, NO_WAVES, WaveSettings(signals=["tests", "elsewhere"])).signal.tolist() == ["tests"]
    with pytest.raises(InputError, match="'beds' is a level"):
        update_waves(panel, NO_WAVES, WaveSettings(signals=["beds"]))


def test_a_wave_cannot_be_confirmed_before_it_opens():
    with pytest.raises(InputError, match="confirming_rise must be at least opening_rise"):
        parse_settings(WaveSettings, {"opening_rise": 3}, "waves")


@given(
    stretches=st.lists(st.tuples(st.floats(0, 1e7) | st.just(np.nan), st.integers(1, 9)), min_size=1, max_size=12),
    period=st.sampled_from(["day", "week"]),
)
def test_any_series_gives_ordered_waves_that_a_rerun_leaves_alone(stretches, period):
    counts = np.concatenate([np.full(7 * weeks, level) for level, weeks in stretches])
    waves = waves_in(counts, period)
    assert waves.wave.tolist() == list(range(1, len(waves) + 1))
    assert waves.start_date.is_monotonic_increasing
    assert (waves.status[:-1] == "over").all()
    assert not (waves.peak_date < waves.start_date).any()
    assert not (waves.end_date < waves.peak_date).any()
    assert waves.fit_note.notna().all()
    earlier = waves.assign(first_detected=waves.start_date)
    pd.testing.assert_frame_equal(waves_in(counts, period, previous=earlier), earlier)
