"""The store's format version: the number of the last script in `migrations/` that it has run."""

from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import duckdb

from epitide.errors import EpitideError


def migration_scripts() -> list[str]:
    folder = files("epitide.storage") / "migrations"
    names = sorted(script.name for script in folder.iterdir() if script.name.endswith(".sql"))
    return [(folder / name).read_text(encoding="utf-8") for name in names]


def migrate(connection: duckdb.DuckDBPyConnection, published: Path) -> None:
    """Run the scripts that the store lacks, each with its version number in one transaction."""
    connection.execute("CREATE TABLE IF NOT EXISTS format_versions (version INTEGER NOT NULL)").fetchall()
    [(stored,)] = connection.execute("SELECT coalesce(max(version), 0) FROM format_versions").fetchall()
    scripts = migration_scripts()
    if stored > len(scripts):
        raise EpitideError(
            f"This workspace has format version {stored}, but this Epitide reads only up to {len(scripts)}. "
            "Upgrade Epitide; the workspace has not been changed."
        )
    if stored < len(scripts):
        _offer_manifests(connection, published)
    for version, script in enumerate(scripts[stored:], start=stored + 1):
        connection.begin()
        try:
            connection.execute(script).fetchall()
        except duckdb.Error as error:
            connection.rollback()
            raise EpitideError(
                f"The store could not be upgraded to format version {version}, and stays at {version - 1}. "
                f"Use the earlier Epitide until the cause is fixed: {error}"
            ) from error
        connection.execute("INSERT INTO format_versions VALUES (?)", [version]).fetchall()
        connection.commit()


def _offer_manifests(connection: duckdb.DuckDBPyConnection, published: Path) -> None:
    """As a table, since a script may need what only the publications know. A damaged one is passed over."""
    connection.execute("CREATE TEMP TABLE manifests (publication VARCHAR, manifest JSON)").fetchall()
    for path in published.glob("*/manifest.json"):
        with suppress(OSError, ValueError, duckdb.ConversionException):
            row = path.parent.name, path.read_text(encoding="utf-8")
            connection.execute("INSERT INTO manifests VALUES (?, ?)", row).fetchall()
