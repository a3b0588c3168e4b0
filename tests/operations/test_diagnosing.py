import numpy as np
import pytest

from epitide.errors import InputError
from epitide.operations.exports.diagnostics import write_diagnostics
from tests.helpers import TinyWorkspace

REGION = "<b>../North"


@pytest.fixture(scope="module")
def weekly_pattern(tmp_path_factory):
    workspace = TinyWorkspace(tmp_path_factory.mktemp("diagnosed"))
    workspace.now = 84
    counts = np.random.default_rng(0).poisson(np.resize([300, 650, 600, 550, 550, 500, 400], 84))
    workspace.deliver([(REGION, number, count) for number, count in enumerate(counts)])
    return workspace


def test_the_page_reports_the_season_and_keeps_the_region_as_text(weekly_pattern):
    page, findings = write_diagnostics(weekly_pattern, REGION, "cases")
    assert findings[1].startswith("There is a 7-day season")
    assert "D = 1" in findings[2]
    assert page.resolve().parent.parent == weekly_pattern.root / "diagnostics"
    assert "<h1>Diagnostics of cases in &lt;b&gt;../North</h1>" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("region", "signal", "message"), [("X", "cases", "no region 'X'"), (REGION, "case", "Did you mean 'cases'")]
)
def test_an_unknown_series_is_named(weekly_pattern, region, signal, message):
    with pytest.raises(InputError, match=message):
        write_diagnostics(weekly_pattern, region, signal)
