import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("seeded")

# The tests that run whole jobs, servers or a browser, or train every model.
SLOW = (
    *("benchmarks/", "cli/test_run", "operations/", "pipeline/", "record/", "service/", "studies/"),
    *("models/test_contract", "models/test_sird_clusters", "released/test_workspace"),
    *("reports/test_awkward_names", "browser/", "reports/test_site_content"),
)


def pytest_itemcollected(item):
    if item.nodeid.removeprefix("tests/").startswith(SLOW):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def _pages(request, monkeypatch):
    """Under `pytest.mark.pages(False)` a publication has its tables and manifest, but no site and no snapshot."""
    if (marker := request.node.get_closest_marker("pages")) and not marker.args[0]:
        from epitide.pipeline import publish

        monkeypatch.setattr(publish, "site_content", lambda *_: None)
        monkeypatch.setattr(publish, "write_site", lambda _, folder: (folder / "index.html").touch())
        monkeypatch.setattr(publish, "write_snapshot", lambda *_: None)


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
