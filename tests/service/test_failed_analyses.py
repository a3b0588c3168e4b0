"""Outbreaks, seasons and scenarios can fail without costing the forecasts."""

import duckdb
import pandas as pd
import pytest

from epitide.cli.running import show_publication
from epitide.errors import InputError
from epitide.operations.health.status import read_status
from epitide.pipeline import indicators, outbreaks, publish, seasons
from epitide.pipeline.analyses import dispensable
from tests.helpers import SETTINGS, TinyWorkspace, flat


def fail(*_, **named):
    raise ValueError("cannot take 3 cases")


@pytest.mark.slow
@pytest.mark.pages(True)
def test_forecasts_are_published_when_every_analysis_fails(tmp_path, monkeypatch, capsys):
    space = TinyWorkspace(tmp_path, SETTINGS + "[publishing]\nhide_counts_below = 5\n")
    space.now = 70
    space.deliver(flat(20, range(70)))
    with monkeypatch.context() as patch:
        patch.setattr(indicators, "detect_outbreaks", fail)
        patch.setattr(seasons, "seasonal_signals", fail)
        patch.setattr(publish, "with_projections", fail)
        published = space.run()
        [notice] = outbreaks.outbreak_notices(space.job("daily").load())
    assert notice.subject == "outbreak detection failed"
    assert published.regions_forecast
    for name in ("outbreaks", "seasons", "scenarios"):
        assert pd.read_parquet(space.latest / f"{name}.parquet").empty
    details = pd.read_parquet(space.latest / "problems.parquet").query("kind == 'analysis_failed'")["detail"].tolist()
    assert len(details) == 3
    assert details[0] == "Outbreak detection failed (ValueError: cannot take … cases). Its results are left out."
    assert read_status(space).warnings == details
    for page in ("index", "briefing"):
        assert details[0] in (space.latest / f"{page}.html").read_text()
    show_publication(published)
    assert "Outbreak detection failed" in capsys.readouterr().err
    assert not space.run().failed_analyses
    assert read_status(space).warnings == []


@pytest.mark.parametrize("kind", [InputError, duckdb.IOException, OSError])
def test_a_mistake_or_a_failing_store_is_still_raised(kind):
    with pytest.raises(kind), dispensable("Outbreak detection"):
        raise kind("the cause")
