import numpy as np
import pandas as pd
import pytest

from epitide.errors import InputError
from epitide.models.execution.rounding import FEWEST_STEPS
from epitide.vocabulary import QUANTILE_COLUMNS, QUANTILE_LEVELS
from tests.helpers import SETTINGS, TinyWorkspace, day
from tests.models.test_contract import QUICK_SETTINGS

ORIGINS = pd.date_range("2024-01-31", periods=12, freq="7D")


@pytest.fixture
def leaderboard(benchmark_module):
    return benchmark_module("leaderboard")


@pytest.fixture
def submission(tmp_path):
    """Beside a league whose truth is always 100. The forecast is 10 too high, and the hub ensemble's WIS is 20."""
    tasks = pd.DataFrame({"origin": ORIGINS, "location": "01", "signal": "hosp"})
    tasks = tasks.assign(target_end_date=ORIGINS + pd.Timedelta(days=3), horizon=0)
    scores = {"wis": 20.0, "wis_log": np.log(111 / 101) / 2, "hit50": True, "hit95": True}
    peers = [
        tasks.assign(model="hub", role="ensemble", **scores),
        tasks[:6].assign(model="team", role="model", **scores | {"wis": 5.0}),
        tasks[:5].assign(model="seldom", role="model", **scores),
    ]
    weeks = pd.date_range("2024-01-06", periods=16, freq="7D")
    wave = {"date": weeks, "value": 100 / 1.2 ** abs(np.arange(16) - 5.5)}
    files = {
        "tasks": tasks,
        "truth": tasks[["location", "signal", "target_end_date"]].assign(value=100.0),
        "peers": pd.concat(peers),
        "vintages": pd.DataFrame({"as_of": weeks, "location": "01", "signal": "hosp", **wave}),
    }
    for name, rows in files.items():
        rows.to_parquet(tmp_path / f"{name}.parquet")
    return tasks.merge(pd.DataFrame({"quantile": QUANTILE_LEVELS, "value": 110.0}), how="cross")


def printed(leaderboard, submission, folder):
    submission.to_parquet(folder / "submission.parquet")
    return "\n".join(leaderboard.report(leaderboard.League(folder), folder / "submission.parquet"))


def test_ratios_ranks_phases_and_caveats(leaderboard, submission, tmp_path):
    submission.attrs["caveats"] = {"chronos": "It may have seen this."}
    text = printed(leaderboard, submission, tmp_path)
    assert "| 3 | 2 | **Epitide** | 100% | 2.000 (2.00 to 2.00) | 0.500 (0.50 to 0.50) | 0.0% | 0.0% |" in text
    assert "| 1 | 1 | team | 50% | 1.000 | 0.250 |" in text
    assert "seldom" not in text
    assert "| Rising | 3 | 2.000 | 0.500 |" in text
    assert "| Steady | 1 |" in text
    assert "| Falling | 8 |" in text
    assert "> It may have seen this." in text


def test_an_incomplete_submission_is_refused(leaderboard, submission, tmp_path):
    with pytest.raises(InputError, match="all 23 quantiles"):
        printed(leaderboard, submission[1:], tmp_path)
    with pytest.raises(InputError, match="is not a submission"):
        printed(leaderboard, submission.drop(columns="signal"), tmp_path)


def test_errors_that_come_in_runs_widen_the_interval(leaderboard):
    def width(wis):
        scores = pd.DataFrame({"origin": pd.date_range("2024-01-03", periods=48, freq="7D"), "wis": wis, "hub_wis": 1})
        return np.ptp(leaderboard.ratio_interval(scores, "wis"))

    assert width(np.tile([0.5, 1.5], 24)) == 0
    assert width(np.repeat([0.5, 1.5], 24)) == pytest.approx(0.54, abs=0.06)


def test_combining_again_repeats_the_ensemble_and_leaving_out_equals_never_running(leaderboard, tmp_path):
    counts = np.random.default_rng(0).poisson(100 * 1.01 ** np.arange(91), (2, 91))
    rows = [(region, n, counts[row, n], n + 1) for row, region in enumerate("AB") for n in range(91)]
    spaces, origins = [], [72, 79, 86]
    for members in (["renewal", "arima"], ["renewal"]):
        space = TinyWorkspace(tmp_path / members[-1], SETTINGS.replace("[]", str(members)))
        space.now = 95
        space.declare("models", "arima", **QUICK_SETTINGS["arima"])
        space.deliver(rows)
        for origin in origins:
            space.forecast(origin)
        spaces.append((space, leaderboard.stored_weeks(space, map(day, origins))))
    again = leaderboard.recombine(*spaces[0], [None, "arima"])
    both, alone = (stored.query("model == 'ensemble'")[QUANTILE_COLUMNS].to_numpy() for _, stored in spaces)
    rounding = 2 * (both[:, -1:] - both[:, :1]) / FEWEST_STEPS  # Of the members' quantiles, and then the ensemble's.
    assert (np.abs(both - alone) > 2 * rounding).any()
    assert (np.abs(again[None][QUANTILE_COLUMNS].to_numpy() - both) <= rounding).all()
    assert (np.abs(again["arima"][QUANTILE_COLUMNS].to_numpy() - alone) <= rounding).all()
