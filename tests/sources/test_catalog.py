import subprocess
import sys

import pytest

from epitide.config.base import parse_settings
from epitide.config.catalog import list_presets, load_catalog, title_of
from epitide.config.schema import Config
from epitide.config.sources import SourceSettings
from epitide.errors import InputError

OWN = {"location": "own.csv", "date": "date", "region": "region", "signals": {"cases": {"column": "n"}}}


def test_own_sources_come_before_a_presets_and_only_those_get_its_mirrors():
    sources = load_catalog(Config(sources={"own": OWN}, presets={"malaysia": {"mirrors": ["copy"]}})).sources
    assert [name for name, source in sources.items() if not source.optional] == [
        "own",
        "malaysia-cases",
        "malaysia-deaths",
    ]
    assert [source.mirrors for source in sources.values()] == [[]] + [["copy"]] * 5


def test_signals_follow_their_names_unless_configured_and_only_counts_are_running_totals():
    columns = {name: {"column": name, "cumulative": True} for name in ("measles", "tests", "vaccinated", "beds")}
    catalog = load_catalog(Config(sources={"own": OWN | {"signals": columns}}, signals={"beds": {"kind": "level"}}))
    assert {
        name: (signal.kind, signal.forecast, catalog.sources["own"].signals[name].cumulative)
        for name, signal in catalog.signals.items()
    } == {
        "measles": ("count", True, True),
        "tests": ("count", False, True),
        "vaccinated": ("level", False, False),
        "beds": ("level", True, False),
    }


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"presets": {"malasia": {}}}, "Did you mean 'malaysia'"),
        ({"signals": {"case": {}}}, "Did you mean 'cases'"),
        ({"signals": {"cases": {"source": "owm"}}}, "does not exist. Did you mean 'own'"),
        ({"presets": {"jhu": {}}, "signals": {"deaths": {"source": "own"}}}, "does not give 'deaths'"),
        ({"presets": {"jhu": {}}, "sources": {"jhu-deaths": OWN}}, "Rename your own"),
    ],
)
def test_a_name_that_leads_nowhere_is_refused(config, message):
    with pytest.raises(InputError, match=message):
        load_catalog(Config(**({"sources": {"own": OWN}} | config)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"region": None}, "exactly one of `region`"),
        ({"region_name": "Eastland"}, "exactly one of `region`"),
        ({"date": None}, "exactly one of `date`"),
        ({"signals": {}}, "declare a signal"),
        ({"signals": {"cases": {}}}, "needs a `column`"),
        ({"signals": {"cases": {"column": ["n", "n"]}}}, "twice"),
        ({"date": None, "dates_across": True}, "takes no `column`"),
        ({"date": None, "dates_across": True, "signals": {"a": {}, "b": {}}}, "needs a `where`"),
        ({"region": None, "regions_across": "deaths"}, "only signal is 'deaths'"),
        ({"region": None, "regions_across": "cases", "dates_across": True}, "cannot both"),
        ({"region": None, "regions_across": "cases", "name_column": "name"}, "its own source"),
        ({"as_of": "known", "sum_over": "age"}, "cannot go with `as_of`"),
    ],
)
def test_impossible_source_settings_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        parse_settings(SourceSettings, OWN | change, "epitide.toml")


def test_every_preset_credits_its_publishers():
    presets = list_presets()
    assert {"jhu", "malaysia"} <= {preset.name for preset in presets}
    assert all(source.credit for preset in presets for source in preset.sources.values())


@pytest.mark.parametrize(
    ("config", "title"),
    [
        ({"presets": {"italy": {}}}, "COVID-19 in Italy"),
        ({"presets": {"italy": {}}, "title": "Ours"}, "Ours"),
        ({"presets": {"italy": {}, "nhsn": {}}}, "Epidemic forecast"),
        ({"presets": {"misspelt": {}}}, "Epidemic forecast"),
    ],
)
def test_a_preset_gives_the_title_that_the_config_lacks(config, title):
    assert title_of(Config.model_validate(config)) == title


def test_the_catalog_imports_nothing_heavy():
    code = "import sys, epitide.config.catalog; print({'pandas', 'pyarrow', 'httpx'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
