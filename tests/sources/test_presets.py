import pytest

from epitide.config.catalog import list_presets, load_catalog
from epitide.config.schema import Config
from epitide.config.sources import SourceSettings
from epitide.errors import BadDeliveryError
from epitide.sources.fetch import fetch
from epitide.sources.parse import parse

INDONESIA = "owid/vintage-2021-12-indonesia"


def values_at(parsed, region, signal, date):
    rows = parsed.observations
    return rows["value"][(rows["region"] == region) & (rows["signal"] == signal) & (rows["date"] == date)].tolist()


@pytest.fixture
def deliver(real_data, tmp_path):
    def deliver(name, mirror):
        preset = max((one.name for one in list_presets() if name.startswith(one.name)), key=len)
        source = load_catalog(Config(presets={preset: {"mirrors": [mirror]}})).sources[name]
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
        ("jhu-us-confirmed", "jhu/vintage-2020-07-27", ("84001001", "cases", "2020-01-22"), 0),
        ("owid-catalogue", "owid/catalog", ("CHE", "cases", "2020-03-31"), 1307),
        ("owid-tests", INDONESIA, ("IDN", "tests", "2021-06-28"), 13_122_594),
        ("owid-vaccination", INDONESIA, ("IDN", "vaccinated", "2021-12-26"), 110_620_807),
        ("who-weekly", "who", ("PH", "cases", "2023-08-20"), -65_079),
        ("rki-cases", "rki", ("DE", "cases", "2022-03-22"), 237_717),
        ("rki-cases", "rki/vintage-2026-08-15", ("DE", "cases", "2026-08-11"), 32),
        ("rki-deaths", "rki", ("01", "deaths", "2020-03-15"), 1),
        ("ukhsa-cases", "ukhsa", ("E92000001", "cases", "2024-10-22"), 237),
        ("italy-regions", "italy", ("15", "cases", "2020-06-12"), -229),
        ("indonesia-national", "indonesia", ("INDONESIA", "cases", "2021-07-15"), 56_757),
        ("indonesia-jawa-barat", "indonesia", ("JAWA BARAT", "cases", "2021-07-15"), 10_648),
        ("east-java-cases", "east-java", ("KAB. BLITAR", "deaths", "2021-11-13"), 1635),
        ("east-java-tests", "east-java", ("INDONESIA", "tests", "2021-06-28"), 13_122_594),
        ("east-java-vaccination", "east-java", ("INDONESIA", "vaccinated", "2021-12-26"), 110_620_807),
    ],
)
def test_published_values(deliver, name, mirror, key, value):
    parsed = deliver(name, mirror)
    assert values_at(parsed, *key) == [value]
    assert parsed.problems == []


def test_jhu_countries_carry_the_code_that_owid_uses(deliver):
    countries = deliver("jhu-countries", "jhu").regions.set_index("region")
    [vaccinated] = deliver("jhu-vaccination", INDONESIA).regions.itertuples()
    assert countries.loc[vaccinated.name, "alias"] == vaccinated.region == "IDN"
    assert countries.loc["Afghanistan", "population"] == 38_928_341


def test_malaysias_national_row_is_the_only_aggregate(deliver):
    regions = deliver("malaysia-population", "malaysia").regions
    assert regions.loc[regions["aggregate"], ["region", "population"]].to_numpy().tolist() == [["Malaysia", 32_657_100]]


def test_nhsn_marks_its_aggregates_and_does_without_influenza(deliver):
    parsed = deliver("nhsn-admissions", "cdc-nhsn")
    assert values_at(parsed, "USA", "admissions", "2024-05-04") == [3848]
    assert (len(parsed.regions), parsed.regions["aggregate"].sum()) == (67, 11)
    assert parsed.regions["parent"].value_counts().to_dict() == {"USA": 56}
    assert [problem.kind for problem in parsed.problems] == ["missing_column"]


def test_the_hubs_targets_keep_their_revisions(deliver):
    rows = deliver("hubverse-targets", "../hubverse").observations
    assert len(rows) == 170_540
    assert str(rows["as_of"].max().date()) == "2025-09-24"
    assert str(rows["date"][rows["signal"] == "admissions"].min().date()) == "2024-11-09"
    assert deliver("hubverse-locations", "../hubverse").regions.set_index("region").loc["01", "population"] == 4_903_185


def test_one_of_two_test_series_is_kept(deliver):
    parsed = deliver("owid-tests", "owid/testing/vintage-2020-05")
    rivals = sorted(problem.region for problem in parsed.problems if problem.kind == "rival_series")
    assert rivals == ["India", "Italy", "Japan", "Singapore", "United Kingdom", "United States"]
    assert values_at(parsed, "Argentina", "tests", "2020-04-08") == [13_330]


def test_kosovo_is_a_country_with_jhus_code(deliver):
    aggregate = deliver("jhu-vaccination", "owid/vaccinations").regions.set_index("region")["aggregate"]
    assert aggregate[["XKS", "OWID_CYN", "OWID_NAM", "OWID_WRL"]].tolist() == [False, False, True, True]


def test_us_counties_have_populations(deliver):
    counties = deliver("jhu-us-counties", "jhu").regions.set_index("region")
    assert counties.loc["84001001", ["name", "parent", "population"]].tolist() == [
        "Autauga, Alabama, US",
        "Alabama",
        55_869,
    ]


def test_east_javas_periods_and_populations(deliver):
    psbb, mikro = deliver("east-java-psbb", "east-java").events, deliver("east-java-ppkm-mikro", "east-java").events
    assert (psbb["region"].nunique(), str(psbb["start"].min().date())) == (6, "2020-04-28")
    assert (set(mikro["value"]), mikro["region"].count(), str(mikro["end"].max().date())) == ({1}, 0, "2021-12-31")
    regions = deliver("east-java-population", "east-java").regions.set_index("region")
    assert regions.loc["JAWA TIMUR", ["population", "aggregate"]].tolist() == [40_665_696, True]


def test_the_ministrys_page_is_scraped(real_data):
    columns = {"cases": "Total Confirmed cases*", "recovered": "Cured/Discharged/Migrated", "deaths": "Death"}
    signals = {name: {"column": column, "cumulative": True} for name, column in columns.items()}
    source = SourceSettings(location="page", date_after="as on", region="Name of State / UT", signals=signals)
    parsed = parse(source, real_data / "upstream/html/mohfw-2020-05-01.html")
    assert [values_at(parsed, "Maharashtra", name, "2020-05-01") for name in columns] == [[10_498], [1773], [459]]
    assert len(parsed.regions) == 32
    assert parsed.observations.query("signal == 'cases'")["value"].sum() == 34_972


def test_a_real_file_with_swapped_days_and_months(real_data):
    path = real_data / "upstream/indonesia/vintage-2022-09-16-six-columns/covid_19_indonesia_time_series_all.csv"
    source = SourceSettings(
        location="file", date="Date", region="Province", signals={"cases": {"column": "Total Cases"}}
    )
    with pytest.raises(BadDeliveryError, match="mix two orders"):
        parse(source, path)
    repaired = parse(source.model_copy(update={"date_format": "mixed"}), path)
    assert values_at(repaired, "DKI Jakarta", "cases", "2020-03-02") == [41]
