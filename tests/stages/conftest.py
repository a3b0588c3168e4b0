import duckdb
import pytest

from epitide.storage.database import OFFLINE
from tests.helpers import TinyWorkspace


@pytest.fixture
def space(tmp_path):
    workspace = TinyWorkspace(tmp_path / "workspace")
    workspace.private.mkdir()
    # While one connection stays open, the stages' own reuse its database instead of loading it each time.
    with duckdb.connect(workspace.database, config=OFFLINE):
        yield workspace
