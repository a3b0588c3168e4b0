import subprocess
import sys
from importlib.metadata import requires

import pytest
from filelock import FileLock

from epitide.errors import EpitideError
from epitide.storage.database import connection as database
from epitide.storage.database.connection import open_store
from epitide.workspace import Workspace

HOLD_OPEN = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
SCRIPTS = database.migration_scripts()


@pytest.fixture
def workspace(tmp_path):
    workspace = Workspace(tmp_path)
    run_sql(workspace, "CREATE TABLE notes AS SELECT 'kept' AS note")
    return workspace


def run_sql(workspace, *statements):
    with open_store(workspace) as db:
        return [db.rows(statement) for statement in statements][-1]


def test_a_new_script_runs_once(workspace, monkeypatch):
    monkeypatch.setattr(database, "migration_scripts", lambda: [*SCRIPTS, "UPDATE notes SET note = note || '!'"])
    assert run_sql(workspace, "FROM notes") == run_sql(workspace, "FROM notes") == [("kept!",)]


def test_a_newer_format_is_refused(workspace):
    run_sql(workspace, "INSERT INTO format_versions VALUES (99)")
    with pytest.raises(EpitideError, match=r"format version 99.*Upgrade Epitide"):
        run_sql(workspace, "FROM notes")


@pytest.mark.parametrize("fault", ["FROM absent", "not sql", "SELECT error('stop')"])
def test_a_failed_script_rolls_back(workspace, monkeypatch, fault):
    with monkeypatch.context() as patch:
        patch.setattr(database, "migration_scripts", lambda: [*SCRIPTS, f"DELETE FROM notes; {fault}"])
        with pytest.raises(EpitideError, match=f"stays at {len(SCRIPTS)}"):
            run_sql(workspace, "FROM notes")
    assert run_sql(workspace, "SELECT note, max(version) FROM notes, format_versions GROUP BY ALL") == [
        ("kept", len(SCRIPTS))
    ]


def test_a_block_that_fails_changes_nothing(workspace):
    with pytest.raises(Exception, match="absent"):
        run_sql(workspace, "DELETE FROM notes", "FROM absent")
    assert run_sql(workspace, "FROM notes") == [("kept",)]


def test_the_wait_for_another_epitide_ends(workspace, monkeypatch):
    monkeypatch.setattr(database, "WAIT_SECONDS", 0.05)
    with FileLock(workspace.private / "store.lock"), pytest.raises(EpitideError, match=r"Gave up after 0\.05 s"):
        run_sql(workspace, "FROM notes")
    assert run_sql(workspace, "FROM notes") == [("kept",)]


def test_another_program_holding_the_store_is_pointed_to_the_snapshot(workspace, monkeypatch):
    monkeypatch.setattr(database, "WAIT_SECONDS", 0.05)
    command = [sys.executable, "-c", HOLD_OPEN, workspace.database]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(EpitideError, match=r"Another program holds the store open.*epitide\.duckdb"):
            run_sql(workspace, "FROM notes")


def test_the_file_is_whole_and_free_for_another_process_after_each_block(tmp_path):
    workspace = Workspace(tmp_path / "O'Brien's")
    with open_store(workspace) as outer:
        outer.execute("CREATE TABLE notes AS SELECT 'kept' AS note")
        assert run_sql(workspace, "SELECT count(*) FROM runs") == [(0,)]
    assert [path.name for path in workspace.private.glob("store.duckdb*")] == ["store.duckdb"]
    read = "import duckdb, sys; print(duckdb.connect(sys.argv[1]).execute('DELETE FROM notes').fetchall())"
    assert subprocess.check_output([sys.executable, "-c", read, workspace.database], text=True) == "[(1,)]\n"
    assert run_sql(workspace, "FROM notes") == []


def test_a_store_and_its_copy_are_in_the_format_of_the_oldest_duckdb_allowed(workspace, tmp_path):
    [oldest] = [one.removeprefix("duckdb>=") for one in requires("epitide") if one.startswith("duckdb")]
    database.copy_store(workspace, copy := Workspace(tmp_path / "copy"))
    for one in (workspace, copy):
        [(tags,)] = run_sql(one, "SELECT tags FROM duckdb_databases() WHERE database_name = 'store'")
        assert tags["storage_version"] == f"v{oldest}.0+"


def test_a_limit_on_memory_ends_with_its_block(workspace):
    limit = "SELECT memory_limit FROM pragma_database_size() WHERE database_name = 'store'"
    seen = []
    for _ in range(3):
        with open_store(workspace) as db:
            with db.within_memory(1):
                within = db.value(limit)
            seen.append(db.value(limit))
    assert set(seen) == {seen[0]} != {within}
