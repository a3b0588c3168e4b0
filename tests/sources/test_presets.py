import pytest

from epitide.config.schema import Config
from epitide.sources.catalog import load_catalog
from epitide.sources.fetch import fetch
from epitide.sources.parse import parse

INDONESIA = "owid/vintage-2021-12-indonesia"


@pytest.fixture
def deliver(real_data, tmp_path):
    def deliver(name, mirror):
        source = load_catalog(Config(presets={name.split("-")[0]: {"mirrors": [mirror]}})).sources[name]
        return parse(source, fetch(source, real_data / "upstream", tmp_path).path)

    return deliver


@pytest.mark.parametrize(
    ("name", "mirror", "key", "value"),
    [
        ("jhu-confirmed", "jhu/vintage-2021-07-27", ("Slovakia", "cases", "2021-07-03"), 391_696),
        ("jhu-confirmed", "jhu", ("Slovakia", "cases", "2021-07-03"), 775_128),
        ("jhu-confirmed", "jhu", ("Canada", "cases", "2021-07-03"), 1_421_065),
        ("jhu-recovered", "jhu", ("Indonesia", "recovered", "2021-08-04"), 2_907_920),
        ("jhu-tests", INDONESIA, ("IDN", "tests", "2021-06-28"), 13_122_594),
        ("malaysia-cases", "malaysia", ("Melaka", "active", "2020-08-18"), -2),
        ("malaysia-deaths", "malaysia", ("Selangor", "deaths", "2021-09-11"), 359),
        ("malaysia-tests", "malaysia", ("Johor", "tests", "2021-07-01"), 2749 + 3670),
    ],
)
def test_published_values(deliver, name, mirror, key, value):
    parsed = deliver(name, mirror)
    assert parsed.observations.set_index(["region", "signal", "date"])["value"].sort_index().loc[key] == value
    assert parsed.problems == []


def test_jhu_countries_carry_the_code_that_owid_uses(deliver):
    countries = deliver("jhu-countries", "jhu").regions.set_index("region")
    [vaccinated] = deliver("jhu-vaccination", INDONESIA).regions.itertuples()
    assert countries.loc[vaccinated.name, "alias"] == vaccinated.region == "IDN"
    assert countries.loc["Afghanistan", "population"] == 38_928_341


def test_malaysias_national_row_is_the_only_aggregate(deliver):
    regions = deliver("malaysia-population", "malaysia").regions
    assert regions.loc[regions["aggregate"], ["region", "population"]].to_numpy().tolist() == [["Malaysia", 32_657_100]]
