import os
import shutil
import socket
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import duckdb
import psycopg
import pytest

from epitide.errors import EpitideError
from epitide.operations.exports.tables import export_table
from epitide.operations.setup import add_source
from epitide.pipeline.ingest import ingest_source
from epitide.workspace import Workspace

PASSWORD = "p@ss/word:1"
STATEMENTS = [
    "CREATE TABLE visits (day DATE, place TEXT, n NUMERIC(8, 3))",
    "INSERT INTO visits VALUES ('2024-01-01', '01', 5), ('2024-01-02', '01', 1.234), ('2024-01-03', '01', NULL), "
    "('2024-01-04', '01', 1200), ('2024-01-01', 'x', 9)",
]
QUERY = "SELECT * FROM visits WHERE place LIKE '0%' AND place <> ':a;b';"


@pytest.fixture(scope="module")
def postgres():
    """A server of the tests' own on loopback. PostgreSQL refuses to run as root."""
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if initdb is None:
        pytest.skip("PostgreSQL is not installed")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as name:
        folder, user = Path(name), "nobody" if os.geteuid() == 0 else None
        (folder / "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [Path(initdb).with_name(program), "-D", folder / "data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "-U", "reader", "-A", "scram-sha-256", "--pwfile", folder / "password", "--no-sync")
        run("pg_ctl", "-w", "-l", folder / "log", "-o", f"-p {port} -h 127.0.0.1 -k {folder}", "start")
        try:
            with psycopg.connect(
                host="127.0.0.1", port=port, user="reader", password=PASSWORD, dbname="postgres"
            ) as db:
                for statement in [*STATEMENTS, "CREATE SEQUENCE tickets"]:
                    db.execute(statement)
            yield f"postgresql://reader@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "-m", "immediate", "stop")


@pytest.fixture(params=["sqlite", "duckdb", pytest.param("postgres", marks=pytest.mark.slow)])
def location(request, tmp_path, monkeypatch):
    monkeypatch.setenv("DB_PASSWORD", PASSWORD)
    if request.param == "postgres":
        return request.getfixturevalue("postgres")
    path = tmp_path / "my data #1.db"
    with closing((sqlite3 if request.param == "sqlite" else duckdb).connect(str(path))) as db:
        for statement in STATEMENTS:
            db.execute(statement)
        db.commit()
    return f"sqlite:///{path}" if request.param == "sqlite" else str(path)


def add(root, location, query=QUERY):
    columns = {"date": "day", "region": "place", "signals": {"cases": {"column": "n"}}}
    return add_source(
        Workspace(root), "db", {"location": location, "query": query, "token_env": "DB_PASSWORD", **columns}
    )


def test_a_query_is_read_like_a_file(location, tmp_path):
    add(tmp_path / "w", location)
    space = Workspace(tmp_path / "w")
    table = export_table(space, "observations", None)
    assert table[["region", "value"]].to_numpy().tolist() == [["01", 5], ["01", 1.234], ["01", 1200]]
    assert ingest_source(space, "db", space.today()).status == "unchanged"
    assert not [path for path in space.root.rglob("*") if path.is_file() and PASSWORD.encode() in path.read_bytes()]


def test_a_query_cannot_write(location, tmp_path):
    for query in [
        "DELETE FROM visits",
        "SELECT 1; COMMIT; DELETE FROM visits",
        "WITH x AS (SELECT 1) DELETE FROM visits RETURNING *",
        "WITH gone AS (DELETE FROM visits RETURNING *) SELECT * FROM gone",
    ]:
        with pytest.raises(EpitideError, match=r"only reads|query of .* failed"):
            add(tmp_path / "w", location, query)
    assert add(tmp_path / "w", location).added == 3


@pytest.mark.slow
def test_postgres_runs_the_query_read_only_and_names_a_wrong_password(postgres, tmp_path, monkeypatch):
    monkeypatch.setenv("DB_PASSWORD", PASSWORD)
    with pytest.raises(EpitideError, match="read-only transaction"):
        add(tmp_path, postgres, "SELECT *, nextval('tickets') FROM visits")
    monkeypatch.setenv("DB_PASSWORD", "not-the-one")
    with pytest.raises(EpitideError, match="password authentication failed"):
        add(tmp_path, postgres)
    with pytest.raises(EpitideError, match="environment variable") as refusal:
        add(tmp_path, postgres.replace("reader@", "reader:hunter22@"))
    assert "hunter22" not in str(refusal.value)
