"""Forecasts do not depend on how the series are partitioned, nor on where the partitions run."""

import datetime as dt
import os
import threading
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epitide.config.schema import TrainingSettings
from epitide.models import by_partition
from epitide.models.execution import workers
from epitide.models.forecasters.analogue import Analogue
from epitide.models.forecasters.autoregression import Autoregression
from epitide.models.forecasters.baseline import Baseline
from epitide.models.forecasters.boosted import Boosted
from epitide.models.forecasters.leading import Leading
from epitide.models.forecasters.pooled.forecaster import Pooled
from epitide.models.forecasting import ForecastStep, Setup
from epitide.panel import Panel, Signal
from epitide.problems import ProblemKind
from epitide.vocabulary import QUANTILE_COLUMNS

REGIONS = 13
DEFAULTS = Baseline(), Autoregression(windows=300), Boosted(windows=300, trees=10), Pooled(steps=5)


@cache
def simulated(period):
    """Counts with a total, a rate, a covariate and an event. Some series are short, stale, empty or provisional."""
    random, length = np.random.default_rng(0), 140 if period == "day" else 70
    course = np.exp(random.normal(0, 0.05, (REGIONS, length)).cumsum(axis=1) + np.sin(np.arange(length) / 9))
    cases = random.poisson(course * random.uniform(20, 300, (REGIONS, 1))).astype(float)
    cases[5] = cases[6:10].sum(axis=0)
    rates, visits = course * random.uniform(0.8, 1.2, course.shape), np.roll(cases, -2, axis=1)
    cases[0, :-3], cases[1], cases[2, -2:], cases[3, -1], rates[4] = np.nan, np.nan, np.nan, 9000, 0
    wanted, provisional = np.ones(REGIONS, bool), np.zeros_like(cases)
    provisional[-2:, -1] = 0.2
    panel = Panel.from_counts({"cases": cases}, dt.date(2024, 3, 6), period, random.uniform(1e6, 1e7, REGIONS))
    return replace(
        panel,
        signals={
            "cases": Signal("count", cases, cases, wanted, provisional),
            "share": Signal("rate", rates, rates, np.arange(REGIONS) > 2),
            "visits": Signal("count", visits, visits, ~wanted),
        },
        events={"holiday": (random.random((REGIONS, length + 70)) < 0.1) * random.uniform(size=(REGIONS, 1))},
        parent=dict.fromkeys(panel.regions[6:10], panel.regions[5]),
        aggregate=np.arange(REGIONS) == 5,
    )


def forecast(period, size, members=DEFAULTS, keeps_predictions=False, **training):
    setup = Setup(members, training=TrainingSettings(**{"workers": 1} | training))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(by_partition, "ROWS_PER_PARTITION", size)
        patch.setattr(workers, "FEWEST_ROWS_TO_SHARE", 1)
        return ForecastStep([simulated(period)], setup).run({}, explains=True, keeps_predictions=keeps_predictions)


@cache
def undivided(period, members=DEFAULTS):
    return forecast(period, REGIONS, members, keeps_predictions=True)


def assert_same(made, expected):
    for table in ("table", "effects", "weights"):
        pd.testing.assert_frame_equal(getattr(made, table), getattr(expected, table), check_exact=True)
    assert made.problems == expected.problems


class Disturbed(Autoregression):
    """Where it meets the region R9 it raises. With a `marker`, it kills the first worker to get there instead."""

    marker: str | None = None

    def predictors(self, model, panel, context):
        made = super().predictors(model, panel, context)
        return {name: partial(disturbed, self.marker, os.getpid(), predictor) for name, predictor in made.items()}


def disturbed(marker, coordinator, predictor, part):
    if "R9" in part.regions:
        if marker is None:
            raise ValueError("unlucky")
        if os.getpid() != coordinator and not Path(marker).exists():
            Path(marker).touch()
            os._exit(1)
    return predictor(part)


def with_a_killer(marker):
    return DEFAULTS[0], Disturbed(windows=300, marker=str(marker)), *DEFAULTS[2:]


@pytest.mark.slow
@pytest.mark.parametrize(("period", "size"), [("day", 4), ("week", 1), ("week", 6)])
def test_the_size_of_a_partition_changes_nothing(period, size):
    expected = undivided(period)
    assert_same(forecast(period, size), expected)
    assert expected.table["model"].nunique() == 5
    assert expected.effects["without"].notna().any()
    assert ProblemKind.NO_FORECAST in {problem.kind for problem in expected.problems}


def test_nor_does_it_for_the_other_window_models():
    members = Baseline(), Analogue(windows=300), Leading(windows=300)
    assert_same(forecast("week", 4, members), undivided("week", members))


@pytest.mark.slow
def test_threads_give_the_same(monkeypatch):
    expected, started, sizes = undivided("day"), workers.Threads.started, []
    monkeypatch.setattr(workers, "FEWEST_ROWS_A_THREAD", 3)
    monkeypatch.setattr(workers.Threads, "started", lambda size: sizes.append(size) or started(size))
    assert_same(forecast("day", REGIONS, workers=3), expected)
    assert set(sizes) == {2, 3}  # For the two signals, and for the partitions.


def test_a_parent_is_reconciled_with_children_in_other_partitions():
    table = forecast("week", 3, DEFAULTS[:2]).table.query("model == 'ensemble' and signal == 'cases' and horizon == 2")
    medians = table.set_index("region")["q500"]
    assert medians["R6"] == pytest.approx(medians[["R7", "R8", "R9", "R10"]].sum())


def test_a_member_that_fails_in_one_partition_is_left_out_of_all():
    made = forecast("week", 7, (Baseline(), Disturbed(windows=300)))
    assert set(made.table["model"]) == {"baseline", "ensemble"}
    assert_same(made, forecast("week", REGIONS, (Baseline(), Disturbed(windows=300))))
    assert sum(problem.kind == ProblemKind.MODEL_FAILED for problem in made.problems) == 2


@pytest.mark.slow
def test_a_member_that_hangs_uses_up_its_time_limit_only_once():
    calls, released = [], threading.Event()

    class Hung(Autoregression):
        def signals(self, panel):
            return ["cases"]

        def predictors(self, model, panel, context):
            return {"cases": lambda part: calls.append(part.regions) or released.wait()}

    made = forecast("week", 5, (Baseline(), Hung()), model_limit_seconds=2)
    released.set()
    assert len(calls) == 1
    assert "autoregression" not in set(made.table["model"])


def test_a_subclass_with_its_own_predict_sees_the_whole_panel():
    seen = []

    class Own(Autoregression):
        def predict(self, model, panel, context):
            seen.append(len(panel.regions))
            return super().predict(model, panel, context)

    made = forecast("week", 7, (Baseline(), Own(windows=300)))
    assert seen == [REGIONS]
    assert np.isfinite(made.table.query("model == 'autoregression'")[QUANTILE_COLUMNS]).all(axis=None)


@pytest.mark.slow
def test_local_processes_give_the_same_though_one_is_killed(tmp_path):
    assert_same(forecast("week", 3, with_a_killer(tmp_path / "killed"), workers=2), undivided("week"))
    assert (tmp_path / "killed").exists()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_though_a_worker_is_killed(tmp_path, caplog):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path / "dask"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster:
        made = forecast("week", 3, with_a_killer(tmp_path / "killed"), dask=cluster.scheduler_address)
    assert_same(made, undivided("week"))
    assert (tmp_path / "killed").exists()
    assert "cannot be used" not in caplog.text
