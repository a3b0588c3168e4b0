from typing import ClassVar

import pytest

from epitide.models import registry
from epitide.models.contract import Capabilities
from epitide.models.forecasters.baseline import Baseline
from epitide.panel import Panel
from tests.helpers import SETTINGS, TinyWorkspace, day, flat


class Costly(Baseline):
    name: ClassVar[str] = "costly"
    capabilities: ClassVar[Capabilities] = Capabilities(most_series_by_default=2)


@pytest.fixture(autouse=True)
def costly_by_default(monkeypatch):
    monkeypatch.setattr(registry, "DEFAULT_MEMBERS", ("costly",))
    monkeypatch.setattr(registry, "forecaster_class", {"costly": Costly, **_always_running()}.get)


def _always_running():
    return {name: registry.forecaster_class(name) for name in ("baseline", "ensemble")}


@pytest.mark.parametrize(
    ("regions", "models", "runs"), [("AB", "", True), ("ABC", "", False), ("ABC", 'models = ["costly"]', True)]
)
def test_a_default_member_sits_out_a_large_panel_and_says_so(tmp_path, regions, models, runs):
    space = TinyWorkspace(tmp_path, SETTINGS.replace("models = []", models))
    space.deliver(flat(5, range(21), regions))
    space.forecast()
    assert ("costly" in set(space.export("forecasts", 21)["model"])) == runs
    details = space.export("problems").query("kind == 'model_off'")["detail"]
    assert details.str.contains("'costly' is off by default above 2 series").tolist() == ([] if runs else [True])


def test_a_member_named_on_the_command_line_runs_at_any_size(tmp_path):
    config = TinyWorkspace(tmp_path, "").config
    panel = Panel.from_counts({"cases": [[1], [2], [3]]}, day(1))
    assert [registry.load_forecasters(config, only)[1].sits_out(panel) for only in ([], ["costly"])] == [True, False]
