"""Waves, outbreaks and seasons do not depend on how the series are partitioned, nor on who works on them."""

import os

import numpy as np
import pandas as pd
import pytest

from epitide.models.detection.trend import estimate_trends
from epitide.models.execution import workers
from epitide.pipeline import indicators
from epitide.pipeline.ingest import ingest_source
from epitide.storage.observations import reading
from tests.helpers import SETTINGS, TinyWorkspace, day

TABLES = ("waves", "outbreaks", "trends", "seasons", "peaks", "season_summaries")


def published(root, processes):
    space = TinyWorkspace(root, SETTINGS.replace("workers = 1", f"workers = {processes}"))
    dates, random = pd.date_range(end=day(20), periods=170, freq="7D"), np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([list("ABCDE"), dates], names=["region", "date"]).to_frame()
    winter = np.cos(2 * np.pi * (rows["date"].dt.day_of_year - 40) / 365)
    signals = {name: random.poisson(np.exp(level + 2 * winter)) for name, level in (("cases", 5), ("deaths", 3))}
    rows.assign(**signals).to_csv(root / "main.csv", index=False)
    columns = {name: {"column": name} for name in signals}
    space.declare("sources", "main", location="main.csv", date="date", region="region", signals=columns)
    ingest_source(space, "main", space.today())
    space.run()
    return {name: pd.read_parquet(space.latest / f"{name}.parquet") for name in TABLES}


@pytest.mark.pages(False)
def test_partitions_on_threads_and_on_other_processes_give_the_same_tables(tmp_path, monkeypatch):
    whole = published(tmp_path / "whole", processes=1)
    monkeypatch.setattr(workers, "ROWS_PER_PARTITION", 2)
    monkeypatch.setattr(workers, "FEWEST_ROWS_A_THREAD", 2)
    on_threads = published(tmp_path / "threads", processes=2)
    monkeypatch.setattr(workers, "FEWEST_ROWS_TO_SHARE", 1)
    monkeypatch.setattr(reading, "ROWS_AT_ONCE", 400)
    on_processes = published(tmp_path / "processes", processes=2)
    for name in TABLES:
        assert whole[name]["region"].nunique() == 5
        pd.testing.assert_frame_equal(on_threads[name], whole[name], check_exact=True)
        pd.testing.assert_frame_equal(on_processes[name], whole[name], check_exact=True)


@pytest.mark.slow
@pytest.mark.pages(False)
@pytest.mark.parametrize("is_killed", [False, True])
def test_a_spare_process_finds_the_same_indicators_and_its_death_costs_nothing(tmp_path, monkeypatch, is_killed):
    whole, here = published(tmp_path / "whole", processes=1), []
    monkeypatch.setattr(indicators, "FEWEST_COUNTS_TO_SHARE", 1)
    monkeypatch.setattr(indicators, "estimate_trends", lambda *given: here.append(1) or estimate_trends(*given))
    if is_killed:
        monkeypatch.setattr(indicators, "_all_found", lambda _: os._exit(1))
    shared = published(tmp_path / "shared", processes=2)
    assert bool(here) == is_killed
    for name in TABLES:
        pd.testing.assert_frame_equal(shared[name], whole[name], check_exact=True)
