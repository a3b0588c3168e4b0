"""The totals that a source does not give, and what follows from strata in a panel."""

import numpy as np
import pandas as pd
import pytest

from epitide import api
from epitide.config.catalog import load_catalog
from epitide.config.schema import Config
from epitide.models.ensemble.families import families_of
from epitide.models.forecasters.windows.examples import learning_groups
from epitide.models.forecasters.windows.features import covariates_of
from epitide.quality.prepare import Delivered, Prepared, join_sources
from epitide.reports.site.small_counts import SmallCounts
from epitide.sources.parse import parse
from epitide.strata import key_of, split_keys
from epitide.tables import with_plain_types
from epitide.vocabulary import Vantage

WEEKS = pd.date_range("2024-01-06", periods=6, freq="7D")
ORIGIN = (WEEKS[-1] + pd.Timedelta(days=1)).date()
COUNTS = {("A", "young"): 10, ("A", "old"): 21, ("B", "young"): 3, ("B", "old"): 45}


def table(counts=COUNTS):
    rows = [(week, region, age, n, 100 * n) for week in WEEKS for (region, age), n in counts.items()]
    return pd.DataFrame(rows, columns=["date", "region", "stratum", "cases", "population"])


@pytest.fixture
def deliver(tmp_path):
    def deliver(rows, config=None, **settings):
        columns = {"date": "date", "region": "region", "stratum": "stratum", "population_column": "population"}
        source = {"location": "file", "signals": {"cases": {"column": "cases"}}, **columns, **settings}
        config = Config.model_validate({"sources": {"main": source}, **(config or {})})
        rows.to_csv(tmp_path / "file", index=False)
        parsed = parse(config.sources["main"], tmp_path / "file")
        versions = with_plain_types(parsed.observations).assign(source="main")
        versions = versions.sort_values("as_of") if "as_of" in versions else versions.assign(as_of=WEEKS[-1])
        newest = versions.drop_duplicates(["region", "signal", "date"], keep="last")
        return Delivered(newest, versions, parsed.regions), config

    return deliver


def joined(delivered, config):
    return join_sources(delivered, load_catalog(config), [])


def prepared(delivered, config):
    return Prepared(delivered, config, Vantage(ORIGIN, ORIGIN))


def values_on(series, week):
    return split_keys(series[series["date"] == week]).set_index(["region", "stratum"])["value"].to_dict()


def test_strata_and_regions_are_summed_with_their_populations(deliver):
    made = joined(*deliver(table(), total="Land"))
    totals = {("A", "all"): 31, ("B", "all"): 48, ("Land", "young"): 13, ("Land", "old"): 66, ("Land", "all"): 79}
    assert values_on(made.series, WEEKS[-1]) == COUNTS | totals
    populations = split_keys(made.regions).set_index(["region", "stratum"])["population"]
    assert populations.to_dict() == {key: 100 * n for key, n in (COUNTS | totals).items()}


def test_a_total_is_unknown_where_a_part_is_missing_unless_that_is_unknown_age(deliver):
    rows = pd.concat([table().iloc[:-1], table({("A", "Unknown"): 2}).iloc[:1]])
    made = joined(*deliver(rows, total="Land"))
    first, last = values_on(made.series, WEEKS[0]), values_on(made.series, WEEKS[-1])
    assert (first["A", "all"], first["Land", "all"], last["A", "all"]) == (33, 81, 31)
    assert not {("B", "all"), ("Land", "all"), ("Land", "old")} & last.keys()
    assert "B" in [problem.region for problem in made.problems if problem.kind == "no_total"]


def test_a_rate_is_never_summed(deliver):
    made = joined(*deliver(table(), {"signals": {"cases": {"kind": "rate"}}}, total="Land"))
    assert values_on(made.series, WEEKS[-1]) == COUNTS
    assert [problem.kind for problem in made.problems] == ["no_total"]


def test_a_total_has_a_version_for_each_revision_of_a_part(deliver):
    first = table().assign(known=lambda rows: rows["date"])
    revision = first.iloc[:1].assign(cases=14, known=WEEKS[1])
    versions = joined(*deliver(pd.concat([first, revision]), as_of="known")).versions
    assert versions["value"][(versions["region"] == "A") & (versions["date"] == WEEKS[0])].tolist() == [31, 35]


def test_an_override_names_a_region_with_all_its_strata(deliver):
    hold = {"action": "hold", "region": "A", "start": ORIGIN, "reason": "Checking"}
    renaming = {"action": "alias", "region": "B", "to": "C", "date": WEEKS[2].date(), "reason": "Renamed"}
    [panel] = prepared(*deliver(table(), {"overrides": [hold, renaming]})).panels
    forecast = np.array(panel.regions)[panel.signals["cases"].forecast]
    assert set(forecast) == {"C", key_of("C", "old"), key_of("C", "young")}


def test_a_nation_is_reconciled_with_its_regions_and_with_its_strata(deliver):
    [panel] = prepared(*deliver(table(), total="Land")).panels
    found = [
        (panel.regions[family.parent], {panel.regions[row] for row in family.children})
        for family in families_of(panel, panel.signals["cases"])
    ]
    assert found[0] == (key_of("Land", "old"), {key_of("A", "old"), key_of("B", "old")})
    assert ("A", {key_of("A", "old"), key_of("A", "young")}) in found
    assert found[-1] == ("Land", {"A", "B"})


def test_a_hidden_count_cannot_be_worked_out_from_either_of_its_totals(deliver):
    [panel] = prepared(*deliver(table(), total="Land")).panels
    shown = SmallCounts(5, parents=panel.parent).in_panels([panel], 5)[0][0].signals["cases"].reported[:, -1]
    assert set(np.array(panel.regions)[np.isnan(shown)]) == {"B", key_of("Land", "young"), "Land"}


def test_the_diseases_of_a_long_table_share_a_model_but_are_not_each_others_covariates(deliver):
    names = ["a", "b", "c", "d", "tests"]
    signals = {name: {"column": "cases", "where": {"disease": name}} for name in names}
    rows = pd.concat([table().assign(disease=name) for name in names])
    [panel] = prepared(*deliver(rows, signals_from="disease", signals=signals)).panels
    assert covariates_of(panel, "a") == ["tests"]
    assert learning_groups(panel, names[:4]) == [names[:4]]
    assert learning_groups(panel, names[:3]) == [["a"], ["b"], ["c"]]


def test_the_api_takes_and_gives_strata():
    made = api.forecast(table(), models=[]).forecasts
    medians = made[made["quantile"] == 0.5].groupby(["region", "stratum"])["value"].median()
    assert medians.to_dict() == pytest.approx(COUNTS | {("A", "all"): 31, ("B", "all"): 48}, abs=1)


def test_an_override_keeps_a_wrong_report_out_of_the_summed_total(deliver):
    override = {
        "action": "replace",
        "region": "A",
        "signal": "cases",
        "date": WEEKS[2].date(),
        "value": 5,
        "reason": "A typo.",
    }
    (panel,) = prepared(*deliver(table(), {"overrides": [override]}, total="C")).panels
    values = pd.DataFrame(panel.signals["cases"].values, panel.regions)
    assert values.loc["A", 2] == 5
    assert values.loc["C"].isna().tolist() == [False, False, True, False, False, False]
