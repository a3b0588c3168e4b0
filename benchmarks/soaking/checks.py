"""What must hold after a kill, at the end of each morning, and at the end of the soak."""

import datetime as dt
from pathlib import Path

import duckdb
import pandas as pd
from soaking.deliveries import CUT_SHORT, GARBLED, INFLATED, LATE, MISSING, Morning, right_versions
from soaking.service import SOURCE, SimulatedWorkspace, clock_at

from epitide.operations.exports.tables import EXPORTS, export_table
from epitide.operations.health.status import Status, read_status
from epitide.storage.database.connection import open_store
from epitide.storage.deliveries import list_deliveries
from epitide.storage.publications import read_manifest


def _status(workspace: SimulatedWorkspace) -> Status:
    with clock_at(workspace.day):
        return read_status(workspace)


def _files(folder: Path) -> set[Path]:
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}


def _forecasts(folder: Path) -> pd.DataFrame:
    return pd.read_parquet(folder / "forecasts.parquet")


def _names(workspace: SimulatedWorkspace) -> set[str]:
    return {folder.name for folder in workspace.published.glob("[0-9]*")}


def check_publications(workspace: SimulatedWorkspace, twin: SimulatedWorkspace) -> None:
    """Each has the files that reproduce it, and all those of its namesake in the twin."""
    for name in _names(workspace):
        folder = workspace.published / name
        manifest = read_manifest(folder)
        assert manifest, f"{name} has no manifest."
        assert all((workspace.root / one["path"]).is_file() for one in manifest["deliveries"]), f"{name} lost its data."
        versions = {version for batch in manifest["models"] for version in batch["versions"].values()}
        assert versions <= {path.stem for path in workspace.models.glob("*/*.npz")}, f"{name} lost a model."
        if (twin.published / name).is_dir():
            assert _files(folder) == _files(twin.published / name), f"{name} is not whole."


def check_after_kill(workspace: SimulatedWorkspace, twin: SimulatedWorkspace, had_published: bool) -> bool:
    """Return whether the ledger shows a crash. It does not if the kill came before or after the recorded run."""
    check_publications(workspace, twin)
    if had_published:
        assert len(_forecasts(workspace.latest)), "The latest publication is gone."
    runs = _status(workspace).runs
    assert all(run["status"] != "running" for run in runs), "A killed run shows as running."
    return bool(runs) and runs[0]["status"] == "crashed"


def check_morning(workspace: SimulatedWorkspace, twin: SimulatedWorkspace, morning: Morning) -> None:
    """The morning is published as in the twin, and `status` tells of a delivery that was refused or is late."""
    status = _status(workspace)
    assert status.publication, "Nothing is published."
    assert status.publication["origin_date"] == str(morning.day), f"The latest is {status.publication}."
    assert _names(workspace) == _names(twin), f"Published {_names(workspace)}, but the twin {_names(twin)}."
    assert workspace.latest.resolve().name == twin.latest.resolve().name
    check_publications(workspace, twin)
    pd.testing.assert_frame_equal(_forecasts(workspace.latest), _forecasts(twin.latest), check_exact=True)
    if morning.trouble in (MISSING, GARBLED, CUT_SHORT):
        assert any(f"Source '{SOURCE}'" in fault for fault in status.faults), f"Unexplained: {status.faults}"
    elif morning.trouble != LATE:
        assert not status.faults, status.faults


def delivery_of(workspace: SimulatedWorkspace, day: dt.date) -> int:
    with open_store(workspace) as db:
        [number] = [one.delivery for one in list_deliveries(db) if one.as_of == day]
    return number


def check_nothing_is_lost(workspace: SimulatedWorkspace, mornings: list[Morning]) -> int:
    """Against the plan, not the twin, so that a loss in both shows too. Return the number of versions."""
    versions = export_table(workspace, "versions", None)
    stored = list(
        zip(versions["region"], versions["date"].dt.date, versions["as_of"].dt.date, versions["value"], strict=True)
    )
    right = right_versions(mornings)
    assert sorted(stored) == sorted(right), f"Lost: {right - set(stored)}. Wrongly kept: {set(stored) - right}."
    ledger = export_table(workspace, "deliveries", None)
    endings = {GARBLED: "quarantined", CUT_SHORT: "quarantined", INFLATED: "withdrawn"}
    due = [(one.day, endings.get(one.trouble, "accepted")) for one in mornings if one.trouble != MISSING]
    assert list(zip(ledger["as_of"].dt.date, ledger["status"], strict=True)) == due
    return len(stored)


def check_same_end(workspace: SimulatedWorkspace, twin: SimulatedWorkspace) -> None:
    """Every export, the files that retention kept, and the latest publication's tables and snapshot."""
    for name in EXPORTS:
        ours, theirs = (export_table(one, name, None) for one in (workspace, twin))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True, obj=f"The export {name}")
    assert _files(workspace.deliveries) == _files(twin.deliveries)
    assert _files(workspace.packs) == _files(twin.packs)
    assert _files(workspace.models) == _files(twin.models)
    for path in twin.latest.glob("*.parquet"):
        ours = pd.read_parquet(workspace.latest / path.name)
        pd.testing.assert_frame_equal(ours, pd.read_parquet(path), check_exact=True, obj=path.name)
    with duckdb.connect(workspace.latest / "epitide.duckdb", read_only=True) as snapshot:
        assert snapshot.execute("SELECT count(*) FROM forecasts").fetchall() == [(len(_forecasts(twin.latest)),)]
