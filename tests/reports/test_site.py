import dataclasses
import datetime as dt
import json
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest

from epitide import tables
from epitide.panel import Panel, week_end_of
from epitide.reports.charts import REGIONS_PER_FILE
from epitide.reports.content import Content
from epitide.reports.site import write_site
from epitide.vocabulary import QUANTILE_COLUMNS, QUANTILE_LEVELS, Problem

ORIGIN = dt.date(2024, 3, 6)  # A Wednesday.
AWKWARD_NAMES = ["<script>alert(1)</script>", "../x", "O'Brien", "Côte d’Ivoire", "=1+1"]


def forecasts_of(panel, models=("ensemble", "baseline")):
    """The quantile at level p is 1000 p, plus the region's row, plus 100 for each step after the first."""
    origin = np.array([panel.origin], dtype="datetime64[D]")
    daily = panel.period == "day"
    targets = {"week": (week_end_of(origin, 5) if daily else panel.dates[-1:] + 7) + 7 * np.arange(4)}
    if daily:
        targets["day"] = origin + np.arange(28)
    parts = []
    for period, dates in targets.items():
        keys = [models, panel.forecast_signals, range(len(panel.regions)), range(len(dates))]
        part = pd.MultiIndex.from_product(keys, names=["model", "signal", "row", "step"]).to_frame(index=False)
        part[QUANTILE_COLUMNS] = (part.row + 100 * part.step).to_numpy()[:, None] + 1000 * np.array(QUANTILE_LEVELS)
        regions = np.array(panel.regions)[part.row]
        parts.append(part.assign(region=regions, target_date=dates[part.step], period=period, horizon=part.step + 1))
    return tables.conform(pd.concat(parts).assign(origin_date=origin[0]), tables.FORECASTS)


def content_of(*panels, **changes):
    content = Content(
        title="Morning forecast",
        origin=ORIGIN,
        mode="live",
        revised=False,
        simulated=False,
        published_at=dt.datetime(2024, 3, 6, 7, tzinfo=dt.UTC),
        newest_observation=dt.date(2024, 3, 5),
        credits=["Ministry of Health, CC BY 4.0"],
        panels=panels,
        regions=tables.empty(tables.REGIONS),
        forecasts=pd.concat([tables.empty(tables.FORECASTS), *map(forecasts_of, panels)]),
        waves=tables.empty(tables.WAVES),
        accuracy=pd.DataFrame(),
        accuracy_days=90,
        problems=tables.empty(tables.PROBLEMS),
        downloads={"forecasts": ["forecasts.csv"]},
    )
    return dataclasses.replace(content, **changes)


def scores(**changes):
    return {
        "signal": "cases",
        "period": "week",
        "mode": "live",
        "revised": False,
        "model": "ensemble",
        "forecasts": 40,
        "wis": 12.34,
        "wis_log": 0.2,
        "relative_wis": 0.8,
        "relative_wis_log": 0.7,
        "coverage_50": 0.45,
        "coverage_95": 0.9,
        "mae": 20.0,
        "rmse": 1234.5,
        "mape_pct": 15.0,
        "bias": -3.0,
        "rmsse": 1.5,
        "mape_undefined": 0,
        "rmsse_undefined": 0,
        **changes,
    }


def with_signal(panel, **changes):
    return dataclasses.replace(panel, signals={"cases": dataclasses.replace(panel.signals["cases"], **changes)})


def text_of(html):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", html)).split())


class Site:
    def __init__(self, folder):
        self.folder = folder
        self.html = (folder / "index.html").read_text(encoding="utf-8")

    @property
    def views(self):
        return json.loads(re.search(r'id="overview">(.*?)</script>', self.html)[1])["views"]

    @property
    def columns(self):
        return self.views[0]["columns"]

    def section(self, name):
        return text_of(re.search(rf'<section id="{name}">(.*?)</section>', self.html, re.DOTALL)[1])

    def data(self, name="0-0"):
        script = (self.folder / "data" / f"{name}.js").read_text()
        return json.loads(script.removeprefix(f'chartData["{name}"]=').removesuffix(";\n"))


@pytest.fixture
def publish(tmp_path):
    def write(*panels, **changes):
        write_site(content_of(*panels, **changes), tmp_path / "site")
        return Site(tmp_path / "site")

    return write


@pytest.fixture
def panel():
    return Panel.from_counts({"cases": [[10] * 21 + [15] * 7, [100] * 28]}, ORIGIN, population=[50_000, np.nan])


def test_the_table_gives_the_last_week_its_change_and_its_rate(publish, panel):
    columns = publish(panel).columns
    assert columns["weeks"][0] == [None] * 8 + [70, 70, 70, 105]
    assert columns["changePct"] == [50, 0]
    assert columns["per100k"] == [210, None]


def test_each_forecast_week_has_its_own_median_and_95_range(publish, panel):
    site = publish(panel)
    assert site.views[0]["targets"] == ["2024-03-09", "2024-03-16"]
    assert site.columns["forecast"][1] == [[501, 26, 976], [601, 126, 1076]]


def test_a_late_series_ends_at_its_own_last_day_and_a_gap_is_not_zero(publish):
    late, holed, silent = [1] * 12 + [np.nan] * 2, [1] * 11 + [np.nan, 1, 1], [np.nan] * 14
    columns = publish(Panel.from_counts({"cases": [late, holed, silent]}, ORIGIN)).columns
    assert [weeks[-1] for weeks in columns["weeks"]] == [7, None, None]
    assert columns["latestDate"] == ["2024-03-03", "2024-03-05", ""]


@pytest.mark.parametrize(("population", "largest"), [([9, 5], 0), ([np.nan, np.nan], 1)])
def test_the_page_opens_on_the_most_people_or_else_the_highest_count(publish, panel, population, largest):
    assert publish(dataclasses.replace(panel, population=np.array(population))).views[0]["largest"] == largest


def test_weekly_history_has_whole_weeks_that_end_on_the_forecasts_weekday(publish, panel):
    weeks = publish(panel).data()["charts"]["week"]
    assert weeks["dates"] == ["2024-02-17", "2024-02-24", "2024-03-02"]
    assert weeks["adjusted"][0] == [70, 70, 90]
    assert weeks["ensemble"]["q250"][0] == [250, 350, 450, 550]
    assert weeks["members"] == [["baseline", [[500, 600, 700, 800], [501, 601, 701, 801]]]]


@pytest.mark.parametrize(("kind", "per_100k"), [("level", 30), ("rate", None)])
def test_levels_and_rates_are_not_summed(publish, panel, kind, per_100k):
    site = publish(with_signal(panel, kind=kind))
    assert site.data()["charts"]["week"]["adjusted"][0] == [10, 10, 15]
    assert site.columns["per100k"][0] == per_100k


def test_reported_values_are_given_where_they_were_adjusted(publish, panel):
    reported = panel.signals["cases"].values.copy()
    reported[0, -2:] = [-5, 35]
    days = publish(with_signal(panel, reported=reported)).data()["charts"]["day"]
    assert (days["adjusted"][0][-2:], days["reported"][0][-2:]) == ([15, 15], [-5, 35])
    assert days["reported"][1] is None


def test_one_signal_in_a_daily_and_a_weekly_panel_gives_two_views(publish, panel):
    weekly = dataclasses.replace(Panel.from_counts({"cases": [3, 6]}, ORIGIN, "week"), regions=("W",))
    site = publish(panel, weekly)
    assert [view["label"] for view in site.views] == ["Cases (daily)", "Cases (weeks to Tuesday)"]
    assert site.views[1]["targets"] == ["2024-03-12", "2024-03-19"]
    assert site.views[1]["columns"]["changePct"] == [100]
    assert list(site.data("1-0")["charts"]) == ["week"]


def test_a_carried_forecast_keeps_its_origin_and_lines_up_by_date(publish, panel):
    earlier = forecasts_of(dataclasses.replace(panel, origin=ORIGIN - dt.timedelta(7)))
    site = publish(
        panel, forecasts=pd.concat([forecasts_of(panel).query("region == 'R1'"), earlier.query("region == 'R2'")])
    )
    assert site.data()["origins"] == ["2024-03-06", "2024-02-28"]
    assert [weeks[0][0] for weeks in site.columns["forecast"]] == [500, 601]


def test_many_regions_are_split_over_files_in_order(publish):
    counts = np.arange(REGIONS_PER_FILE + 2)[:, None] * np.ones(3)
    site = publish(Panel.from_counts({"cases": counts}, ORIGIN))
    assert site.data("0-1")["charts"]["day"]["adjusted"] == counts[REGIONS_PER_FILE:].tolist()


def test_the_newest_wave_that_stands_gives_the_status(publish, panel):
    waves = pd.DataFrame(
        {
            "wave": [2, 1, 3],
            "start_date": ["2024-02-20", "2024-01-01", "2024-03-01"],
            "status": ["past_peak", "over", "withdrawn"],
        }
    )
    site = publish(panel, waves=tables.conform(waves.assign(region="R1", signal="cases"), tables.WAVES))
    assert site.columns["wave"] == ["Past peak", None]
    assert [wave["start_date"] for wave in site.data()["waves"][0]] == ["2024-01-01", "2024-02-20"]


def test_problems_reach_the_reader(publish, panel):
    problems = [
        Problem("backlog", "A recent backlog.", "R1", "cases", dt.date(2024, 3, 1)),
        Problem("backlog", "An old backlog.", "R1", "cases", dt.date(2023, 3, 1)),
        Problem("backlog", "Another signal's.", "R1", "deaths", dt.date(2024, 3, 1)),
        Problem("fallback", "Too short.", "R2", "cases"),
        Problem("no_forecast", "No reports.", "R3", "cases"),
        Problem("source_unavailable", "The tests file was not found."),
    ]
    site = publish(panel, problems=tables.problem_table(problems))
    assert (site.columns["warnings"], site.columns["fallback"]) == ([1, 0], [False, True])
    assert site.data()["problems"][0] == [{"kind": "Backlog", "date": "2024-03-01", "detail": "A recent backlog."}]
    assert "No forecast R3 · Cases No reports. Fallback R2 · Cases Too short." in site.section("gaps")
    assert "The tests file was not found." in site.section("run-notes")


@pytest.mark.parametrize(
    ("period", "age", "old"), [("day", 4, False), ("day", 5, True), ("week", 14, False), ("week", 15, True)]
)
def test_old_data_is_announced_with_its_age(publish, period, age, old):
    site = publish(Panel.from_counts({"cases": [1, 2]}, ORIGIN, period), newest_observation=ORIGIN - dt.timedelta(age))
    assert ("hidden" not in re.search(r'id="stale"[^>]*>', site.html)[0]) == old
    assert f"This data is {age} days old" in text_of(site.html)


@pytest.mark.parametrize(
    ("change", "notice"),
    [
        ({"simulated": True}, "Simulated data."),
        ({"mode": "replay"}, "is a replay"),
        ({"revised": True}, "on revised data"),
    ],
)
def test_a_notice_appears_only_when_it_applies(publish, panel, change, notice):
    assert notice not in publish(panel).html
    assert notice in publish(panel, **change).html


def test_live_and_replayed_scores_stay_apart_and_undefined_ones_are_counted(publish, panel):
    replayed = scores(mode="replay", revised=True, relative_wis=1.25, mape_pct=np.nan, mape_undefined=40)
    text = publish(panel, accuracy=pd.DataFrame([replayed, scores()])).section("accuracy")
    live, replay = text.split("Cases by week Replayed, on revised data")
    assert "20% smaller" in live
    assert "ensemble 40 12.3 0.80 log scale 0.70 45% 90% 20.0 1,234 15% −3.00 1.50" in live
    assert "25% larger" in replay
    assert "– 40 undefined" in replay


def test_a_publication_with_nothing_in_it_says_so(publish):
    text = text_of(publish(credits=[], downloads={}).html)
    assert "no observations" in text
    assert "No forecast has been scored yet" in text


def test_history_is_shown_without_any_forecast(publish, panel):
    site = publish(panel, forecasts=tables.empty(tables.FORECASTS))
    assert site.columns["forecast"] == [[], []]
    assert site.data()["charts"]["week"]["adjusted"][0] == [70, 70, 70, 105]


def test_awkward_names_stay_text_and_never_become_paths(publish, tmp_path):
    markup = AWKWARD_NAMES[0]
    panel = Panel.from_counts({markup: np.ones((len(AWKWARD_NAMES), 9))}, ORIGIN)
    site = publish(
        dataclasses.replace(panel, regions=tuple(AWKWARD_NAMES)),
        title=markup,
        credits=[markup],
        accuracy=pd.DataFrame([scores(signal=markup, model=markup)]),
        problems=tables.problem_table(Problem("fallback", markup, name, markup) for name in AWKWARD_NAMES),
    )
    assert "<script>alert" not in site.html
    assert site.columns["name"] == AWKWARD_NAMES
    assert all(name in site.section("gaps") for name in AWKWARD_NAMES)
    written = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.*") if path.parent.name != "assets"}
    assert written == {"site/index.html", "site/data/0-0.js"}


def test_everything_that_the_page_loads_is_beside_it(publish, panel):
    site = publish(panel)
    links = {link for link in re.findall(r'(?:src|href)="([^"]*)"', site.html) if not link.startswith("#")}
    assert {link for link in links if not (site.folder / link).is_file()} == {"./forecasts.csv"}
    assert "plotly.js" in (site.folder / "assets" / "plotly.min.js").read_text(encoding="utf-8")[:100]
