"""Trying to solve for hidden counts from what is shown."""

import json
from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd
import pytest

from epitide.panel import Panel
from epitide.pipeline.ingest import ingest_source
from epitide.reports.site.disclosure.sums import Sums, is_small
from epitide.reports.site.small_counts import SmallCounts
from epitide.strata import join_keys, key_of
from tests.helpers import SETTINGS, TinyWorkspace, day
from tests.reports.sites import ORIGIN, Site

LIMIT, AGES = 5, ["young", "mid", "old"]
PARENTS = {"A": "East", "B": "East", "C": "West", "D": "West", "East": "Land", "West": "Land"}
COVERS = {"A": "A", "B": "B", "C": "C", "D": "D", "East": "AB", "West": "CD", "Land": "ABCD"}
LEAVES = [(region, age) for region in "ABCD" for age in AGES]
EQUATIONS = {
    key_of(region, stratum): np.array([of in covered and stratum in (age, "all") for of, age in LEAVES], dtype=float)
    for region, covered in COVERS.items()
    for stratum in ("all", *AGES)
}


def solvable(shown, wanted):
    """Those of `wanted` that are a linear combination of the keys in `shown`."""
    known = np.array([np.zeros(len(LEAVES)), *(EQUATIONS[key] for key in shown)])
    rank = np.linalg.matrix_rank(known)
    return [key for key in wanted if np.linalg.matrix_rank(np.vstack([known, EQUATIONS[key]])) == rank]


def simulated_counts(periods, seed=0):
    """[key, period], with anything from no small leaves to mostly small ones."""
    random = np.random.default_rng(seed)
    is_rare = random.random((len(LEAVES), periods)) < random.uniform(0, 0.7, periods)
    leaves = np.where(is_rare, random.integers(0, LIMIT, is_rare.shape), random.integers(20, 90, is_rare.shape))
    return np.array(list(EQUATIONS.values())) @ leaves


def shown(panel, name="x", **settings):
    return SmallCounts(LIMIT, **settings).in_panels([panel], 5)[0][0].signals[name].reported


def weekly(**signals):
    return Panel.from_counts(signals, ORIGIN, "week")


def test_no_small_count_follows_from_crossed_totals_even_where_it_is_missing():
    keys, counts = np.array(list(EQUATIONS)), simulated_counts(300)
    small = is_small(counts, LIMIT)
    given = np.where(small & (np.random.default_rng(1).random(counts.shape) < 0.1), np.nan, counts)
    withheld = Sums(list(keys), PARENTS, ()).telling(given, is_small(given, LIMIT), LIMIT)
    visible = ~(small | withheld)
    assert [solvable(keys[visible[:, at]], keys[small[:, at]]) for at in range(300)] == [[]] * 300
    assert sum(bool(solvable(keys[~small[:, at]], keys[small[:, at]])) for at in range(300)) > 200
    assert not withheld[:, ~small.any(axis=0)].any()
    assert visible[list(keys).index("Land")].mean() > 0.5


@pytest.mark.parametrize("settings", [{"parents": dict.fromkeys(["R1", "R2", "R3"], "R4")}, {"aggregates": ["R4"]}])
def test_a_total_is_withheld_where_its_missing_part_is_small(settings):
    counts = [[215, 215, 215], [22, 22, 22], [np.nan, np.nan, 9], [238, 260, 246]]
    np.testing.assert_equal(shown(weekly(x=counts), **settings)[3], [np.nan, 260, 246])


def test_a_total_is_withheld_where_its_hidden_parts_can_only_be_one_thing():
    counts = [[1, 4, 2], [1, 4, 4], [50, 50, 50], [52, 58, 56]]
    totals = shown(weekly(x=counts), parents=dict.fromkeys(["R1", "R2", "R3"], "R4"))[3]
    np.testing.assert_equal(totals, [np.nan, np.nan, 56])


def test_a_total_on_another_calendar_is_withheld_too():
    parts = weekly(x=[[3, 30], [67, 40]])
    total = replace(Panel.from_counts({"x": [[10] * 14]}, ORIGIN), regions=("Land",))
    last_weekday = parts.dates[-1].astype("datetime64[D]").item().weekday()
    panels, _ = SmallCounts(LIMIT, parents={"R1": "Land", "R2": "Land"}).in_panels([parts, total], last_weekday)
    np.testing.assert_equal(panels[1].signals["x"].reported, [[np.nan, 70]])


def test_a_signal_that_restates_a_count_is_withheld_with_it():
    cases, others = np.array([20, 30, 3, 40, 0, 25.0]), np.array([50, 80, 70, 60, 90, 55.0])
    panel = weekly(x=cases, y=others, both=cases + others, rate=cases / 7, ever=100 + cases.cumsum(), rain=-cases)
    kinds = {"rate": "rate", "rain": "rate", "ever": "level"}
    signals = {name: replace(one, kind=kinds.get(name, "count")) for name, one in panel.signals.items()}
    gaps = {
        name: np.flatnonzero(np.isnan(shown(replace(panel, signals=signals), name, rates=["rate", "rain"]))).tolist()
        for name in signals
    }
    assert gaps == {"x": [], "y": [], "both": [2], "rate": [2], "ever": [2, 3, 4, 5], "rain": []}


def test_a_rate_per_head_is_withheld_where_it_stands_for_a_few_cases():
    panel = Panel.from_counts({"x": [0, 6, 10, 40]}, ORIGIN, "week", population=[50_000])
    panel = replace(panel, signals={"x": replace(panel.signals["x"], kind="rate", unit="per 100,000")})
    np.testing.assert_equal(shown(panel, rates=["x"]), [[0, np.nan, 10, 40]])


@pytest.mark.parametrize("below", [0, LIMIT])
def test_a_table_without_a_rule_cannot_be_published(below):
    with pytest.raises(ValueError, match="'novel' needs a rule"):
        SmallCounts(below).in_tables({"novel": pd.DataFrame({"region": ["A"], "observed": [2]})}, [])


def published_figures(folder):
    """Each key, date and figure that a publication gives of a count or a median, from tables and pages."""
    with duckdb.connect(folder / "epitide.duckdb", read_only=True) as snapshot:
        for name in ("recent", "scores", "rises", "forecasts"):
            files = pd.read_csv(folder / f"{name}.csv"), pd.read_parquet(folder / f"{name}.parquet")
            for table in map(join_keys, (*files, snapshot.table(name).df())):
                table = table.query("quantile == 0.5") if name == "forecasts" else table
                date = next(column for column in ("date", "reference_date", "target_date") if column in table)
                for column in {"reported", "adjusted", "observed", "reference", "value"} & set(table):
                    about = "median" if column == "value" else "count"
                    for key, when, value in table[["region", date, column]].dropna().to_numpy():
                        yield about, key, str(when)[:10], value
    site = Site(folder)
    for view in site.views:
        names, chart = site.data(f"table-{view['number']}"), site.data(f"{view['number']}-0")["charts"]["week"]
        for row, key in enumerate(map(key_of, names["region"], names["stratum"])):
            lines = [("count", "dates", chart[which][row]) for which in ("reported", "adjusted")]
            for about, dates, values in [*lines, ("median", "targets", chart["ensemble"][row][0])]:
                yield from (
                    (about, key, when, value) for when, value in zip(chart[dates], values, strict=True) if value
                )


@pytest.mark.slow
def test_nothing_under_published_solves_for_a_hidden_count_or_median(tmp_path):
    space = TinyWorkspace(tmp_path, f"{SETTINGS}[publishing]\nhide_counts_below = {LIMIT}\n")
    counts = pd.DataFrame(simulated_counts(12, seed=3), list(EQUATIONS), [str(day(7 * n + 6)) for n in range(12)])
    table = counts.stack().rename_axis(["key", "date"]).reset_index(name="cases")
    table[["region", "age"]] = [[*key.split("\x1f"), "Total"][:2] for key in table["key"]]
    table["parent"] = table["region"].map(PARENTS)
    space.declare_source("main", stratum="age", parent_column="parent")
    hidden_medians = {}
    for weeks in (11, 12):
        space.now = 7 * weeks
        table[table["date"] < str(space.today())].drop(columns="key").to_csv(tmp_path / "main.csv", index=False)
        assert ingest_source(space, "main", space.today()).status == "accepted"
        space.run()
        made = join_keys(space.export("forecasts", space.now)).query("model == 'ensemble' and quantile == 0.5")
        hidden_medians[str(day(space.now + 6))] = made["region"][is_small(made["value"].to_numpy(), LIMIT)].tolist()

    found = [figure for name in space.publications() for figure in published_figures(space.published / name)]
    figures = pd.DataFrame(found, columns=["about", "key", "date", "value"])
    figures = figures[figures["value"] != LIMIT / 2]
    assert not is_small(figures["value"].to_numpy(dtype=float), LIMIT).any()
    visible = figures.groupby(["about", "date"])["key"].agg(set)
    assert all(hidden_medians.values())
    for date, wanted in hidden_medians.items():
        assert solvable(visible["median", date], wanted) == []
    for date, values in counts.items():
        zeros, wanted = values.index[values == 0], values.index[is_small(values.to_numpy(), LIMIT)]
        assert solvable({*visible["count", date], *zeros}, wanted) == []
    assert len(visible["count", counts.columns[-1]]) > len(LEAVES) / 2

    scores, accuracy = (pd.read_parquet(space.latest / f"{name}.parquet") for name in ("scores", "accuracy"))
    assert accuracy.query("model == 'ensemble'")["forecasts"].sum() in (0, len(scores))
    assert scores["scaled_squared_error"].isna().all()
    assert (
        json.loads((space.latest / "manifest.json").read_text())["config"]["publishing"]["hide_counts_below"] == LIMIT
    )
