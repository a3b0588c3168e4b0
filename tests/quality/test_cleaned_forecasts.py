"""What awkward series do to the waves and the forecast, from the delivered file on."""

import numpy as np
import pytest

from epitide.config.estimates import WaveSettings
from epitide.models.detection.waves.detection import find_waves
from tests.helpers import TinyWorkspace
from tests.quality.blocks import cleaned

NOISE = np.random.default_rng(0)
SERIES = {
    "dump": [*NOISE.poisson(100, 60), 4000],
    "doubling": [*NOISE.poisson(100, 49), *np.round(100 * 2 ** (np.arange(1, 13) / 3))],
    "batches": [100] * 56 + [0, 0, 0, 0, 0, 0, 700] * 4,
    "stopped": [*NOISE.poisson(300, 50), *[0] * 9],
    "six": [6] * 30,
    "zero": [0] * 30,
    "new": [50] * 4,
}


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    workspace = TinyWorkspace(tmp_path_factory.mktemp("awkward"))
    workspace.now = 84
    workspace.deliver([(name, 84 - len(v) + n, value) for name, v in SERIES.items() for n, value in enumerate(v)])
    workspace.run(84)
    return workspace


@pytest.fixture(scope="module")
def next_week(workspace):
    rows = workspace.export("forecasts").query("model == 'ensemble' and period == 'week'")
    return rows.pivot_table("value", "region", rows["quantile"].astype(float).round(3))


@pytest.mark.parametrize(("region", "total"), [("dump", 700), ("batches", 700), ("stopped", 2100), ("six", 42)])
def test_next_week_stays_at_the_true_level(next_week, region, total):
    assert next_week.loc[region, 0.5] == pytest.approx(total, rel=0.1)


def test_flat_series_keep_the_uncertainty_of_a_count(next_week):
    assert next_week.loc["six", [0.025, 0.975]].tolist() == pytest.approx([30, 55], abs=2)
    assert next_week.loc["zero", 0.5] == 0
    assert 1 <= next_week.loc["zero", 0.99] <= 3


def test_the_fallback_of_a_flat_series_is_named(workspace):
    details = workspace.export("problems").query("kind == 'fallback'").set_index("region")["detail"]
    assert details[["six", "zero"]].str.startswith("The forecast is the baseline alone").all()


def test_four_days_are_too_little_history(workspace, next_week):
    assert set(SERIES) - set(next_week.index) == {"new"}
    (detail,) = workspace.export("problems").query("kind == 'no_forecast'")["detail"]
    assert detail.startswith("Too little history")


def waves_of(counts):
    totals = np.convolve(cleaned(counts).values[0], np.ones(7), "valid")
    return find_waves(totals[~np.isnan(totals)], 1, WaveSettings())


def test_a_dump_opens_no_wave_and_true_doubling_does():
    assert (len(waves_of(SERIES["dump"])), len(waves_of(SERIES["doubling"]))) == (0, 1)


def test_a_stop_in_reporting_ends_no_wave():
    wave = [20] * 30 + list(np.geomspace(20, 300, 20).round()) + [300] * 20
    assert len(waves_of(wave)) == 1
    assert waves_of(wave + [0] * 9) == waves_of(wave)
