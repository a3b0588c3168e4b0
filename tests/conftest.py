import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of publishers' real files."""
    folder = os.environ.get("EPITIDE_TEST_DATA")
    if not folder:
        pytest.skip("EPITIDE_TEST_DATA does not name a folder of real data files; see docs/development.md")
    return Path(folder).resolve()


@pytest.fixture
def space(tmp_path):
    from tests.helpers import TinyWorkspace

    workspace = TinyWorkspace(tmp_path / "workspace")
    workspace.private.mkdir()
    return workspace
