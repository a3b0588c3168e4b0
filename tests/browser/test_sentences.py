"""Every number in a sentence is that of the exported tables. A sentence with a digit and no rule here fails."""

import re
from urllib.parse import parse_qsl

import pandas as pd
import pytest

from tests.browser.exported import Series, Tables, agrees

# In a rule, # is a number, @ a date, * a name, ~ a date's lead-in and … any text. The rule gives the right values of
# the first three, from the series and what is shown.
PARTS = {
    "#": r"((?:at most |at least |[<+−])?\d[\d,]*(?:\.\d+)?)%?",
    "@": r"(\d+ [A-Z][a-z]+(?: \d{4})?|[A-Z][a-z]+ \d{4})",
    "*": r"([\w/ ]+?)",
    "…": r".*?",
    "~": r"(?:the week to |[Ww]eek to |in the week to |in |on )?",
}
FIXED = re.compile(
    r"Below 1 (is better|beats it)|A 95% range is meant to hold 19 outcomes in 20|Per 100,000 people|With its 90% range"
    r"|Under each forecast is its 95% range|Its (50|95)% range is|[Aa]bove 1, counts grow"
    r"|is a change of 10%|over the last 84 days|Written (on|by)|days old when it was published|would raise fewer than 1"
    r"|Data warnings cover the last 28|25% of them are counted in cases"
)


def _forecast(series, _, date, *__):
    row = series.forecast(date)
    return row["q500"], date, row["q025"], row["q975"]


def _headline(series):
    return series.rows("forecast_quantiles", "model == 'ensemble' and horizon == 3")["q500"].item()


def _rise(series, *_):
    row = series.rows("rises").sort_values("target_date").query("horizon > 0").iloc[:3]
    row = row.iloc[2] if row["period"].iloc[0] == "month" else row.iloc[1]
    return row["reference"], row["reference_date"], 100 * row["probability"]


def _alarm(series, date, *_):
    return date, *series.on("outbreaks", date, column="date")[["observed", "expected", "limit"]]


def _beds(series, date, scenario="scenario.isna()"):
    row = series.on("occupancy", date, scenario)
    return 100 * row["probability_by_then"], row["capacity"], date, row["beds"], row["beds_low"], row["beds_high"]


def _ward(series, date, scenario):
    chance, capacity, _, beds, low, high = _beds(series, date, scenario)
    return beds, date, low, high, chance, capacity


def _first_likely(series, scenario):
    return [series.rows("occupancy", f"likely and {scenario}")["target_date"].min()]


def _crossing(series, date):
    row = series.on("crossings", date)
    return 100 * row["probability"], row["above"], date


def _new_data(series, *_):
    new = series.values[series.earlier.index[0] :]
    return len(new), new.sum(), series.earlier["q500"][new.index].sum()


def _higher(series, date, *_):
    higher = [town.forecast(date)["q500"] > town.values.fillna(2.5).iloc[-1] for town in series.towns]
    return date, sum(higher), len(higher)


def _recent_alarms(series):
    rows = series.tables.all["outbreaks"]
    recent = rows[rows["date"] >= rows["date"].drop_duplicates().nlargest(2).min()]
    return recent["alarm"].sum(), len(recent)


def _national(series, date):
    row, (before, latest) = series.forecast(date), series.values.iloc[-2:]
    population = sum(series.tables.all["regions"].query("stratum == 'all' and not aggregate")["population"])
    figures = latest, series.values.index[-1], 100 * (latest / before - 1), 1e5 * latest / population
    return *figures, date, row["q500"], row["q025"], row["q975"]


def _count(series, name, query="index == index"):
    return len(series.tables.all[name].query(query))


RULES = {
    # The overview and the briefing
    "*: # chance of exceeding # by @, with # in use (90% range # to #).": lambda s, n, *x: (n, *_beds(s, x[2])),
    "*: # chance of exceeding #, ~@.": lambda s, name, *x: (name, *_crossing(s, x[2])),
    "~@: #, against # expected and a limit of #.": _alarm,
    "Not yet confirmed, from about @.": lambda s, _: [s.rows("waves")["start_date"].max()],
    "# alarms in # recent counts.": lambda s, *_: _recent_alarms(s),
    "No alarm in # recent counts.": lambda s, _: _recent_alarms(s)[1:],
    "Rising in # of # regions.": lambda s, *_: (
        sum("rising" in town.rows("trends")["verdict"].item() for town in s.towns),
        len(s.towns),
    ),
    "Growth is fastest in *, doubling about every # days.": lambda s, *_: min(
        ((town.region, town.rows("trends")["doubling_days"].item()) for town in s.towns), key=lambda pair: pair[1]
    ),
    "The forecast (~@) is higher than now in # of # regions.": _higher,
    "* (# → #)": lambda s, name, *_: (name, *s.of(name.strip()).values.iloc[-2:]),
    "* (#)": lambda s, name, _: (name, 100 * (s.of(name.strip()).moved[2] / s.of(name.strip()).moved[1] - 1)),
    "Since @.": lambda s, _: [s.every("earlier_forecasts")["origin_date"].max()],
    "Zemlo. Latest week: # (~@). Change: # (in a week). Per 100,000: #. Forecast, ~@: # (95% range # to #).": (
        lambda s, *x: _national(s.of("Zemlo"), x[4])
    ),
    "Total across # regions. Latest month: # (@).": lambda s, *_: (
        len(s.towns),
        sum(town.values.iloc[-1] for town in s.towns),
        s.towns[0].values.index[-1],
    ),
    "Not fully reported yet in # regions: @.": lambda s, *_: (
        s.every("forecast_quantiles", "horizon == 0")["region"].nunique(),
        s.every("forecast_quantiles", "horizon == 0")["target_date"].max(),
    ),
    "Data to @. Forecast from @.": lambda s, *_: [
        pd.Timestamp(s.manifest[key]) for key in ("newest_observation", "origin_date")
    ],
    "# override in force.": lambda s, _: [len(s.manifest["overrides"])],
    "# notes on this run.": lambda s, _: [_count(s, "problems", "region.isna()")],
    "Counts above zero and under # are hidden": lambda s, _: [s.config["publishing"]["hide_counts_below"]],
    # Accuracy
    "# forecasts were scored. They cover # *, and look at most # * ahead. The error was # of the baseline’s on the "
    "natural scale, and # on the log scale, where small regions count as much as large ones. The 50% range held # of "
    "the outcomes, and the 95% range #.": lambda s, *x: (
        s.record[0],
        s.every("scores", "horizon > 0")["target_date"].nunique(),
        x[2],
        s.every("scores")["horizon"].max(),
        x[4],
        *s.record[1:],
    ),
    "# * scored. That is too few to judge.": lambda s, _, words: (s.record[0], words),
    "For the periods that ended from @ to @.": lambda s, *_: s.every("scores", "horizon > 0")["target_date"].agg(
        ["min", "max"]
    ),
    "The models ranked in each of # series": lambda s, _: [len(s.every("scores").groupby(["region", "stratum"]))],
    # A region
    "The forecast is about # ~@, with a 95% range of # to #.": _forecast,
    "The estimate is about # ~@, which is not fully reported yet, with a 95% range of # to #.": _forecast,
    "The chance that it will be higher than the # ~@ is #.": _rise,
    "(cases above # in a week)”. The chance of exceeding # is # ~@. The chance of that at least once in the forecast "
    "is #.": lambda s, *x: (
        *[_crossing(s, x[3])[at] for at in (1, 1, 0, 2)],
        100 * s.rows("crossings")["probability_by_then"].max(),
    ),
    "The * season is expected to peak around ~@ (80% range: @ to @).": lambda s, *_: (
        s.season["season"],
        *s.peak_dates(0.5, 0.1, 0.9),
    ),
    "The peak is expected to be about # (95% range: # to #).": lambda s, *_: s.peak_values(0.5, 0.025, 0.975),
    "The chance that it has passed is #.": lambda s, _: [100 * s.season["probability_passed"]],
    "Its likeliest intensity is *, with a chance of #.": lambda s, level, _: (
        level,
        100 * s.season["probability_" + level.replace(" ", "_")],
    ),
    "The highest so far in * is #, ~@.": lambda s, *_: s.season[["season", "peak_value", "peak_date"]],
    "The * season peaked at #, ~@.": lambda s, *_: s.last_season[["season", "peak_value", "peak_date"]],
    "It had # in all.": lambda s, _: [s.last_season["total"]],
    "This season is counted from @.": lambda s, _: [s.season["first_date"]],
    "From @, transmission is # times": lambda s, *_: (pd.Timestamp(s.manifest["origin_date"]), 0.8),
    "A generation takes about # days, and an infection shows in cases after #.": lambda *_: (2.6, 5),
    "Rt assumes # days from one infection to the next (standard deviation #).": lambda *_: (2.6, 1.5),
    "With fermo.…, first likely ~@.": lambda s, _: _first_likely(s, "scenario == 'fermo'"),
    "As forecast…, first likely ~@.": lambda s, _: _first_likely(s, "scenario.isna()"),
    "with a mean stay of # days. # beds in use on @ (90% range # to #). There is a # chance of exceeding # by then": (
        lambda s, *x: (s.rows("occupancy")["stay_days"].max(), *_ward(s, x[2], "scenario.isna()"))
    ),
    "With fermo. # beds in use on @ (90% range # to #). There is a # chance of exceeding # by then": (
        lambda s, *x: _ward(s, x[1], "scenario == 'fermo'")
    ),
    "~@ · Since @, the forecast has * from # to #.": lambda s, *_: (
        s.moved[0],
        s.earlier["origin_date"].max(),
        "risen" if s.moved[2] > s.moved[1] else "fallen",
        *s.moved[1:],
    ),
    "~@ · Since @, the forecast has stayed at #.": lambda s, *_: (
        s.moved[0],
        s.earlier["origin_date"].max(),
        s.moved[2],
    ),
    "New data: # * · # so far, where # was forecast.": lambda s, *x: (_new_data(s)[0], x[1], *_new_data(s)[1:]),
    # No table has the forecast without a covariate, so that is held only to the change beside it.
    "# It * the forecast from # to #.": lambda s, change, _, without, __: (
        100 * (_headline(s) / float(without) - 1),
        "lowered" if "−" in change else "raised",
        without,
        _headline(s),
    ),
    "Wave # began about @.": lambda s, *_: s.rows("waves").sort_values("wave").iloc[-1][["wave", "start_date"]],
    "~@ * #, against # expected and a limit of #.": lambda s, date, tag, *_: (
        date,
        "Alarm" if s.on("outbreaks", date, column="date")["alarm"] else "No alarm",
        *_alarm(s, date)[1:],
    ),
}
BLOCKS = """() =>
  [...document.querySelectorAll(":is(main, [role=main]) :is(p, li, h2, h3, dd, summary, figcaption, td)")]
  .filter((node) => !node.closest("[hidden]") && !node.querySelector("p, li") && /\\.(\\s|$)/.test(node.textContent))
  .map((node) => {
    const words = document.createTreeWalker(node, NodeFilter.SHOW_TEXT), parts = [];
    while (words.nextNode()) parts.push(words.currentNode.data);
    let heading = node;
    while (heading && heading.tagName !== "H2") heading = heading.previousElementSibling;
    const signal = heading?.textContent.startsWith("Tassa") ? "#signal=tassa" : "";
    const about = node.querySelector("a[href^='region.html#']")?.hash ?? signal;
    return [parts.join(" ").replace(/\\s+/g, " ").replace(/ ([.,;:)])/g, "$1").trim(), about.slice(1)];
  })"""
VIEWS = {
    "weekly": [
        *("index#signal=cases", "index#signal=tassa", "briefing#signal=cases", "accuracy#signal=cases"),
        *("region#signal=cases&region=Cirno", "region#signal=cases&region=Zemlo", "region#signal=tassa&region=Arvo"),
    ],
    "monthly": ["index#signal=gripo", "briefing#signal=gripo", "region#signal=gripo&region=Arvo"],
}


def faults_of(text, series):
    """The sentences of a block that contradict the tables, or that have a digit and no rule."""
    faults = []
    for detail in [*series.tables.all["problems"]["detail"], *series.manifest["stale"]]:
        text = re.sub(r"(\d+ \w+ \d{4}\. )?" + re.escape(detail), " ", text)
    unchecked = list(text)
    for rule, right in RULES.items():
        pattern = "".join(PARTS.get(sign) or re.escape(sign) for sign in rule)
        for found in re.finditer(pattern, text):
            values = list(right(series, *found.groups()))
            if not all(agrees(shown, value) for shown, value in zip(found.groups(), values, strict=True)):
                faults.append(f"{found[0]} The tables have {values}.")
            start = found.start(1) if "…" in rule else found.start()
            unchecked[start : found.end()] = ". ".ljust(found.end() - start)
    left = re.split(r"\. ", re.sub(r"0-14|15\+", "", "".join(unchecked)))
    return faults + [f"No rule: {one}" for one in left if re.search(r"\d", one) and not FIXED.search(one)]


@pytest.mark.parametrize("browser_name", ["chromium"], indirect=True)
@pytest.mark.parametrize("name", VIEWS)
def test_every_number_in_a_sentence_is_that_of_the_tables(visit, department, name):
    folder = department(name) / "english"
    tables, faults = Tables(folder), []
    for view in VIEWS[name]:
        blocks = visit(view, site=folder).evaluate(BLOCKS)
        assert sum(bool(re.search(r"\d", text)) for text, _ in blocks) >= 3
        for text, about in blocks:
            series = Series(tables, **dict(parse_qsl(view.partition("#")[2]) + parse_qsl(about)))
            faults += [f"{view}: {fault}" for fault in faults_of(text, series)]
    assert faults == []


def test_a_wrong_number_and_an_unknown_sentence_are_both_found(department):
    series = Series(Tables(department("weekly") / "english"), "cases", "Cirno")
    total = series.last_season["total"]
    assert faults_of(f"It had {total:,.0f} in all.", series) == []
    assert len(faults_of(f"It had {total + 1:,.0f} in all. There were 3 more.", series)) == 2
