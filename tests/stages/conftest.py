import pytest

from tests.helpers import TinyWorkspace


@pytest.fixture
def space(tmp_path):
    workspace = TinyWorkspace(tmp_path / "workspace")
    workspace.private.mkdir()
    return workspace
