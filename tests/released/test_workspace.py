"""A workspace stored by a release opens, whole."""

import datetime as dt
import shutil

import pandas as pd

from epitide import api
from epitide.operations.maintenance.reproduction import reproduce
from epitide.operations.maintenance.withdrawal import withdraw
from epitide.pipeline.corrections.redoing import start_job
from epitide.pipeline.jobs import Request
from epitide.storage.publications import read_manifest
from epitide.workspace import Workspace


def test_it_exports_the_same_rows(released):
    files = sorted((released.root.parent / "exports").iterdir())
    assert len(files) == 14
    for file in files:
        name, _, day = file.stem.partition("-as-of-")
        then, now = pd.read_parquet(file), api.open_workspace(released.root).table(name, day or None)
        assert len(then), file.name
        assert now[then.columns].to_csv() == then.to_csv(), file.name


def test_its_publications_are_reproduced_and_it_runs_on(released, monkeypatch):
    for origin in ("2024-05-24", "2024-06-02"):
        differing = reproduce(released, origin).differing
        # Its sums are now taken row by row, which can round one of its thousands of counts the other way.
        assert differing.pop("autoregression", 0) <= 1
        # `boosted` is fitted afresh at each origin, and now starts from the prior.
        assert differing.keys() == {"boosted", "ensemble"}
    tables = api.open_workspace(released.root)
    scores, waves = tables.table("scores"), tables.table("waves")
    monkeypatch.setattr(Workspace, "today", lambda self: dt.date(2024, 6, 3))
    job = start_job(released, Request(job="daily"))
    made = job.daily()
    job.score(made.data)
    assert job.publish(made.data, made.batch).is_latest
    assert tables.table("scores").equals(scores)
    assert tables.table("waves")["first_detected"].equals(waves["first_detected"])
    assert read_manifest(released.latest)["models"][0]["track_record"] == [1, 2, 3, 4, 5]


def test_one_of_its_deliveries_can_be_withdrawn(released):
    tables = api.open_workspace(released.root)
    before = tables.table("observations", "2024-06-01")
    done = withdraw(released, 5, "Wrong.")
    assert tables.table("observations").equals(before)
    assert [name[:10] for name in done.voided] == ["2024-06-02"]
    assert "rests on a withdrawn delivery" in (released.published / done.voided[0] / "briefing.html").read_text()
    assert read_manifest(released.latest)["newest_observation"] == str(before["date"].max().date())
    assert set(tables.table("scores")["mode"]) == {"live", "replay"}


def test_a_publication_that_was_pruned_before_the_upgrade_is_still_exported(released):
    shutil.rmtree(next(released.published.glob("2024-05-24-*")))
    then = pd.read_parquet(released.root.parent / "exports" / "forecasts-as-of-2024-05-24.parquet")
    now = api.open_workspace(released.root).table("forecasts", "2024-05-24")
    assert now[then.columns].to_csv() == then.to_csv()
