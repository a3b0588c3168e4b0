"""Packing changes nothing that is read, whatever happens to the store before or afterwards."""

import datetime as dt
import errno

import numpy as np
import pandas as pd
import pytest

from epitide import track_record
from epitide.errors import EpitideError
from epitide.models.execution.rounding import rounded
from epitide.operations.maintenance.backup import back_up
from epitide.operations.maintenance.reproduction import reproduce
from epitide.operations.maintenance.withdrawal import withdraw
from epitide.pipeline.score import published_scores, score
from epitide.storage import forecasts
from epitide.storage.database import connection
from epitide.storage.database.connection import open_store
from epitide.storage.packs import compaction, writing
from epitide.storage.packs.forecasts import stored_forecasts
from epitide.storage.scores import read_scores
from epitide.vocabulary import QUANTILE_COLUMNS, Vantage
from epitide.workspace import Workspace
from tests.helpers import SETTINGS, TinyWorkspace, day, flat

pytestmark = pytest.mark.pages(False)

NEVER = 10**9


def add_batch(db, quantiles):
    regions = [f"{number:05}" for number in range(len(quantiles))]
    facts = {"batch": 1, "model": "m", "signal": "s", "period": "day", "horizon": 1, "recorded": True}
    table = pd.DataFrame(quantiles, columns=QUANTILE_COLUMNS)
    db.append("forecasts", table.assign(region=regions, origin_date=day(0), target_date=day(0), **facts))


def pack(db):
    writing.pack_forecasts(db, 1)
    db.execute("DELETE FROM forecasts")


def test_any_quantiles_come_back_bit_for_bit(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_ROWS_A_GROUP", 700)
    random = np.random.default_rng(0)
    ordered = 10 ** random.uniform(-9, 12, (500, 1)) * random.exponential(size=(500, 23)).cumsum(axis=1)
    jumping = random.choice([-(2**24) + 1, 0, 2**24 - 1], (100, 23))
    odd = random.choice([0, -0.0, 0.1, 1e-45, 3e38, np.inf, np.nan], (100, 23))
    gaps = np.where(random.random((100, 23)) < 0.05, np.nan, 7)
    quantiles = np.vstack([ordered, rounded(ordered), np.rint(ordered), jumping, odd, gaps]).astype(np.float32)
    # The path holds all that SQL, a pattern or a partition's name could take for its own.
    with open_store(Workspace(tmp_path / "it's [1]* $x" / "batch=2")) as db:
        add_batch(db, quantiles)
        before = db.table(f"FROM {stored_forecasts(db, [1])} ORDER BY region")
        pack(db)
        after = db.table(f"FROM {stored_forecasts(db, [1])} ORDER BY region")
    pd.testing.assert_frame_equal(after, before, check_exact=True)
    np.testing.assert_array_equal(np.signbit(after[QUANTILE_COLUMNS]), np.signbit(before[QUANTILE_COLUMNS]))


def test_rounded_quantiles_take_under_a_third_of_their_bytes(tmp_path):
    random = np.random.default_rng(0)
    level, spread = 10 ** random.uniform(0, 4, (5000, 1)), random.uniform(0.1, 1, (5000, 1))
    quantiles = rounded(level * np.exp(spread * np.linspace(-2, 2, 23)))
    with open_store(Workspace(tmp_path)) as db:
        add_batch(db, quantiles)
        pack(db)
    [file] = Workspace(tmp_path).packs.iterdir()
    assert file.stat().st_size < quantiles.nbytes / 3


def contents(space):
    with open_store(space) as db:
        batches = [batch for (batch,) in db.rows("SELECT batch FROM batches ORDER BY batch")]
        return {
            "forecasts": db.table(f"FROM {stored_forecasts(db, batches)} ORDER BY ALL"),
            "earlier": forecasts.earlier_weeks(db, Vantage(day(60), day(60)), 8),
            "all scores": read_scores(db),
            **published_scores(db, day(0), dt.date.max),
        }


def assert_same(ours, theirs):
    for name, table in theirs.items():
        pd.testing.assert_frame_equal(ours[name], table, check_exact=True, obj=name)


def history(space):
    """Mornings that revise and blank old values, with a backtest and a withdrawal. It pauses after each."""
    random = np.random.default_rng(0)
    counts = random.poisson(30, (3, 60)).astype(object)
    for space.now in (21, 30, 33):
        for _ in range(6):
            counts[random.integers(3), random.integers(14, space.now)] = random.choice(["", "25", "40"])
        space.deliver([(region, n, counts[row, n]) for row, region in enumerate("ABC") for n in range(space.now)])
        space.run()
        if space.now == 21:
            space.backtest(14)
        if space.now == 30:  # This replaces a part of a batch that is packed and reduced.
            space.forecast(14, regions=["B"])
            score(space)
        yield
    withdraw(space, 3, "It was wrong.")
    yield


@pytest.mark.slow
def test_a_packed_store_reads_as_its_unpacked_twin(tmp_path, monkeypatch):
    monkeypatch.setattr(track_record, "REGIONS", 1)
    monkeypatch.setattr(forecasts, "SETTLING_DAYS", 2)
    packed, twin = (TinyWorkspace(tmp_path / name, SETTINGS) for name in ("packed", "twin"))
    ours, theirs = history(packed), history(twin)
    for _ in range(4):
        for steps, fewest in ((ours, 5), (theirs, NEVER)):
            monkeypatch.setattr(compaction, "FEWEST_ROWS", fewest)
            next(steps)
        assert_same(contents(packed), contents(twin))
    assert not twin.packs.exists()
    assert {file.name.split("-")[0] for file in packed.packs.iterdir()} == {"forecasts", "scores"}
    pd.testing.assert_frame_equal(packed.export("forecasts", 21), twin.export("forecasts", 21), check_exact=True)
    assert not reproduce(packed, str(day(30))).differing

    # The totals that were kept from step to step are those of the final scores.
    with open_store(twin) as db:
        db.execute("DELETE FROM score_totals")
    assert_same(contents(back_up(packed, tmp_path / "backup")), contents(twin))


@pytest.mark.slow
def test_an_interrupted_compaction_loses_nothing(space, monkeypatch):
    space.deliver(flat(5, range(21)))
    space.backtest(7, 14, 15)
    before = contents(space)
    monkeypatch.setattr(compaction, "FEWEST_ROWS", 1)
    with monkeypatch.context() as patch:
        patch.setattr(compaction, "among", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            compaction.compact(space)
    (space.packs / "partial").write_text("cut short")
    assert_same(contents(space), before)

    with monkeypatch.context() as patch:
        patch.setattr(compaction, "MOST_ROWS_A_RUN", 1)
        compaction.compact(space)
    assert sorted(file.name.split("-")[0] for file in space.packs.iterdir()) == ["forecasts", "scores"]
    assert_same(contents(space), before)


@pytest.fixture
def packed(space, monkeypatch):
    monkeypatch.setattr(compaction, "FEWEST_ROWS", 1)
    space.deliver(flat(5, range(21)))
    space.backtest(7, 14)
    return space


@pytest.mark.parametrize("fault", ["missing", "damaged"])
def test_a_lost_pack_is_named_is_not_backed_up_and_can_be_given_up(packed, tmp_path, fault):
    before, [file] = contents(packed), packed.packs.glob("scores-day-2024-01-14*")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.unlink()
    if fault == "damaged":
        file.write_bytes(content)
    for use in (lambda: packed.export("scores"), lambda: back_up(packed, tmp_path / "backup")):
        with pytest.raises(EpitideError, match=f"{file.name} is {fault}"):
            use()
    assert compaction.give_up_lost_packs(packed) == [file.name]
    score(packed)
    assert_same(contents(packed), before)


def test_packs_outlive_a_database_that_was_moved_away(packed):
    packed.database.rename(packed.root / "aside")
    with pytest.raises(EpitideError, match="is missing, but its packs are there"):
        packed.deliver(flat(5, range(21)))


def test_a_compaction_without_room_does_not_stop_the_publication(packed, monkeypatch, caplog):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(compaction, "shrink_store", full)
    assert packed.run().is_latest
    assert "not compacted" in caplog.text


@pytest.mark.slow
def test_a_withdrawal_keeps_a_score_whose_packed_predecessor_used_the_delivery(space, monkeypatch):
    monkeypatch.setattr(track_record, "REGIONS", 1)
    monkeypatch.setattr(forecasts, "SETTLING_DAYS", 2)
    space.deliver(flat(30, range(21), "AB"))
    space.backtest(14)
    for space.now, revised in ((22, 30), (23, 39)):
        space.deliver([(region, n, revised if n == 15 else 30) for region in "AB" for n in range(space.now)])
    with monkeypatch.context() as patch:
        patch.setattr(compaction, "FEWEST_ROWS", 1)
        score(space)
    withdraw(space, 3, "It was wrong.")
    space.now = 25
    space.job("daily").score(space.job("daily").daily().data)
    before = contents(space)["all scores"].query("horizon == 2")
    withdraw(space, 2, "So was this.")
    assert len(before) == 4
    pd.testing.assert_frame_equal(contents(space)["all scores"].query("horizon == 2"), before)


@pytest.mark.parametrize("name", ["a?b", "a\\b"])
def test_a_path_that_duckdb_cannot_use_is_refused(tmp_path, name):
    with pytest.raises(EpitideError, match="Choose a path without"), open_store(Workspace(tmp_path / name)):
        pass


def test_a_mostly_free_file_is_shrunk(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "_LEAST_BYTES_TO_FREE", 0)
    workspace = Workspace(tmp_path)
    for statement in (
        "CREATE TABLE filler AS SELECT hash(range) FROM range(1000000)",
        "CREATE TABLE kept AS SELECT 7",
        "DROP TABLE filler",
    ):
        with open_store(workspace) as db:
            db.execute(statement)
    size = workspace.database.stat().st_size
    connection.shrink_store(workspace)
    assert workspace.database.stat().st_size < size / 2
    with open_store(workspace) as db:
        assert db.rows("FROM kept") == [(7,)]
