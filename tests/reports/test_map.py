import numpy as np
import pytest

from epitide.panel import Panel
from epitide.reports.site.boundaries import Boundaries
from epitide.reports.site.pages.map import class_breaks, write_map
from epitide.reports.site.views import signal_views
from tests.reports.sites import ORIGIN, Site, content_of


def test_days_are_summed_to_weeks_and_an_old_week_is_not_shown_as_the_latest(tmp_path):
    days = np.tile(np.arange(1.0, 22), (3, 1))
    days[1, -2:] = days[2, -7:] = np.nan
    content = content_of(Panel.from_counts({"cases": days}, ORIGIN))
    (tmp_path / "data").mkdir()
    (tmp_path / "index.html").touch()
    write_map(Boundaries(regions=["R3", "R1", "R2"]), signal_views(content), tmp_path / "data")
    data = Site(tmp_path).data("map-0")
    assert data["dates"][: data["latest"] + 2] == ["2024-02-20", "2024-02-27", "2024-03-05", "2024-03-09"]
    assert data["values"][:4] == [[28, None, 28], [77, 63, 77], [126, 112, None], [500, 501, 502]]
    assert (data["shapes"], data["lags"], data["population"]) == ([1, 2, 0], [0, 2, 0], None)


@pytest.mark.parametrize("seed", range(20))
def test_classes_part_the_values(seed):
    random = np.random.default_rng(seed)
    values = random.lognormal(random.uniform(-6, 12), random.uniform(0.02, 2), (12, 50)) * random.choice([1, -1])
    breaks = class_breaks(values)
    assert 3 <= len(breaks) <= 5
    assert len(np.unique(np.digitize(values, breaks))) >= 4


def test_values_that_do_not_vary_still_have_a_class():
    assert class_breaks(np.zeros((2, 3))) == class_breaks(np.full((2, 3), np.nan)) == [1]
    assert class_breaks(np.full((2, 3), 7.0)) == [7]
