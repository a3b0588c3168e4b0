"""A small simulated league: the replay in memory is the service's own, and it keeps its lead over the baseline."""

import datetime as dt
import json

import pandas as pd
import pytest
import tomlkit
from threadpoolctl import threadpool_limits

from epitide.config.schema import Config
from epitide.models.evaluation.scores import score_forecasts, summarise_scores
from epitide.models.simulation import simulate
from epitide.pipeline.corrections.redoing import start_job
from epitide.pipeline.ingest import choose_sources, ingest_source
from epitide.pipeline.jobs import Request
from epitide.workspace import Workspace

LAST_DAY = dt.date(2024, 6, 1)
ORIGINS = [LAST_DAY - dt.timedelta(weeks=back, days=4) for back in range(24, 4, -1)]


@pytest.fixture(scope="module")
def simulation():
    return simulate(LAST_DAY, seed=11, regions=8, days=400)


@pytest.fixture
def settings(simulation, tmp_path, benchmark_module):
    vintages = simulation.reports.rename(columns={"region": "location", "cases": "value"}).assign(signal="cases")
    vintages[["as_of", "location", "signal", "date", "value"]].to_parquet(tmp_path / "vintages.parquet")
    simulation.regions.rename(columns={"region": "code"}).to_csv(tmp_path / "locations.csv", index=False)
    about = {"signals": {"cases": {"kind": "count", "target": True}}, "week_ends": "saturday"}
    (tmp_path / "league.json").write_text(json.dumps(about))
    return benchmark_module("standings.replay").league_settings(tmp_path)


def test_the_replay_in_memory_gives_the_stored_replays_forecasts(settings, tmp_path, benchmark_module):
    # Uneven steps, and enough of them for a second full fit.
    origins = [ORIGINS[0], ORIGINS[1], ORIGINS[1] + dt.timedelta(days=2), ORIGINS[3], ORIGINS[9]]
    settings["models"] = {"pooled": {"networks": 2, "steps": 30}, "boosted": {"trees": 10}}
    (tmp_path / "epitide.toml").write_text(tomlkit.dumps(settings))
    workspace = Workspace(tmp_path)
    for source in choose_sources(workspace):
        ingest_source(workspace, source, workspace.today())
    with threadpool_limits(1):
        start_job(workspace, Request(job="backtest", origins=origins)).backtest()
    stored = benchmark_module("standings.members").stored_weeks(workspace, origins)
    in_memory = benchmark_module("standings.replay").replay_league(workspace.config, origins, workers=1)
    in_memory = in_memory.sort_values(["origin_date", "model", "region", "target_date"], ignore_index=True)
    assert len(stored) == 5 * 5 * 8 * 4
    pd.testing.assert_frame_equal(in_memory, stored, check_exact=True)


def test_the_default_ensemble_keeps_its_lead_over_the_baseline(settings, simulation, benchmark_module):
    weeks = benchmark_module("standings.replay").replay_league(Config.model_validate(settings), ORIGINS, workers=1)
    totals = pd.DataFrame(simulation.final["cases"].T, simulation.dates, simulation.regions["region"]).rolling(7).sum()
    observed = [totals.loc[date, region] for date, region in zip(weeks["target_date"], weeks["region"], strict=True)]
    summary = summarise_scores(score_forecasts(weeks.assign(observed=observed, mode="replay")), []).set_index("model")
    ensemble = summary.loc["ensemble"]
    assert ensemble["forecasts"] == 20 * 8 * 4
    # A few per cent above the 0.388 and 0.299 that it scores, to allow for other libraries and processors.
    assert ensemble["relative_wis"] < 0.405
    assert ensemble["relative_wis_log"] < 0.31
    assert 0.45 < ensemble["coverage_50"] < 0.56
    assert 0.92 < ensemble["coverage_95"] < 0.97
