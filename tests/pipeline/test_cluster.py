import os
import socket

import numpy as np
import pandas as pd
import pytest

from epitide.config.base import parse_settings
from epitide.config.schema import TrainingSettings
from epitide.errors import InputError
from epitide.models.execution import pools
from epitide.models.execution.workers import Workers
from tests.helpers import SETTINGS, TinyWorkspace

distributed = pytest.importorskip("distributed")


def forecasts_with(root, setting):
    space = TinyWorkspace(root, SETTINGS.replace("[]", '["arima"]') + setting + "[models.arima]\nsearch_share = 0\n")
    space.now, counts = 70, np.random.default_rng(0).poisson(50, (4, 70))
    space.deliver([(region, n, counts[row, n]) for row, region in enumerate("ABCD") for n in range(70)])
    space.forecast()
    return space.batch.model_versions, space.export("forecasts", 70)


def test_two_dask_workers_give_the_forecasts_of_a_local_run(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path / "dask"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        versions, shared = forecasts_with(tmp_path / "shared", f'dask = "{workers.scheduler_address}"\n')
        seen = client.run(
            lambda dask_worker: (os.getpid(), dask_worker.state.executed_count, "duckdb" in __import__("sys").modules)
        )
    pids, batches, opened_a_store = zip(*seen.values(), strict=True)
    assert len(set(pids) - {os.getpid()}) == 2
    assert (sum(batches), min(batches) > 0, opened_a_store) == (4, True, (False, False))
    local_versions, local = forecasts_with(tmp_path / "local", "")
    assert versions == local_versions
    assert "arima" in set(local["model"])
    pd.testing.assert_frame_equal(shared, local, check_exact=True)


def test_a_cluster_that_is_down_is_named_once_and_the_work_is_done_here(monkeypatch, caplog):
    monkeypatch.setattr(pools, "WAIT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        settings = TrainingSettings(dask=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
        assert [Workers.of(settings)(abs, jobs) for jobs in ([-1, 2], [-3])] == [[1, 2], [3]]
    assert caplog.text.count("cannot be used, so the work runs here") == 1


def test_an_address_without_a_port_is_refused():
    with pytest.raises(InputError, match="address with its port"):
        parse_settings(TrainingSettings, {"dask": "scheduler"}, "[training]")
