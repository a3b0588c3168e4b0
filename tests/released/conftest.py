import datetime as dt
import tarfile
from pathlib import Path

import pytest

from epitide.workspace import Workspace


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.tar.xz")), ids=lambda path: path.name.split(".")[0])
def released(request, tmp_path, monkeypatch):
    """A workspace that a release wrote, on the day of its last run. What it exported then is in `../exports`."""
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="tar")
    monkeypatch.setattr(Workspace, "today", lambda self: dt.date(2024, 6, 2))
    return Workspace(tmp_path / "workspace")
