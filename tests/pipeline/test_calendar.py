import datetime as dt

import numpy as np
import pytest

from epitide.pipeline.ingest import ingest_source
from epitide.pipeline.known_data import KnownData
from epitide.vocabulary import Vantage
from tests.helpers import day, flat


def panel_at(space, origin):
    [panel] = KnownData(space, Vantage(day(origin), day(origin))).panels
    return panel


def marked(panel, event, region):
    """The day numbers on which the event holds."""
    return np.flatnonzero(panel.events[event][panel.regions.index(region)]).tolist() if event in panel.events else []


def test_a_replay_sees_only_the_configured_events_that_were_known(space):
    space.config_file.write_text(f"""
        [calendar]
        events = [
            {{ name = "fair", start = {day(15)}, end = {day(16)}, regions = "A" }},
            {{ name = "fair", date = {day(30)}, regions = ["A", "Z"] }},
            {{ name = "vote", date = {day(25)}, known_from = {day(10)} }},
        ]""")
    space.deliver(flat(5, range(21), "AB"))
    seen = [(marked(panel := panel_at(space, n), "fair", "A"), marked(panel, "vote", "B")) for n in (9, 10, 15, 21)]
    assert seen == [([], []), ([], [25]), ([15], [25]), ([15, 16, 30], [25])]
    assert marked(panel, "fair", "B") == []
    assert "The event 'fair' names 'Z'" in space.export("problems")["detail"].str.cat()


def test_a_presets_holidays_reach_only_its_own_regions(space):
    rows = "".join(f"{day(n)},{state},5,1,1\n" for state in ("Johor", "W.P. Labuan") for n in range(21))
    (space.root / "cases_state.csv").write_text("date,state,cases_new,cases_recovered,cases_active\n" + rows)
    space.declare("presets", "malaysia", mirrors=["."])
    space.deliver(flat(5, range(21), ["Kent"]))
    ingest_source(space, "malaysia-cases", day(21))
    panel = panel_at(space, 21)
    territory_day, labour_day = ((date - day(0)).days for date in (dt.date(2024, 2, 1), dt.date(2024, 5, 1)))
    assert panel.regions == ("Johor", "Kent", "W.P. Labuan")
    assert panel.events["holiday"][:, [territory_day, labour_day]].tolist() == [[0, 1], [0, 0], [1, 1]]
    space.config_file.write_text(space.config_file.read_text() + "[calendar]\nholidays = false\n")
    del space.config
    assert panel_at(space, 21).events == {}


def test_a_national_covariate_serves_the_regions_under_it(space):
    signals = {"tests": {"column": "tests"}, "vaccinated": {"column": "people"}}
    space.deliver(flat(5, range(21), "AB"))
    (space.root / "places.csv").write_text("code,parent,pop\nA,N,100\nB,N,300\nN,,1000\n")
    (space.root / "nation.csv").write_text("date,tests,people\n" + "".join(f"{day(n)},200,500\n" for n in range(21)))
    space.declare(
        "sources", "places", location="places.csv", region="code", parent_column="parent", population_column="pop"
    )
    space.declare("sources", "nation", location="nation.csv", date="date", region_name="N", signals=signals)
    for source in ("places", "nation"):
        ingest_source(space, source, day(21))
    panel = panel_at(space, 21)
    assert panel.signals["tests"].values[:, -1] == pytest.approx([20, 60])
    assert panel.signals["vaccinated"].values[:, -1] / panel.population == pytest.approx([0.5, 0.5])
    assert np.isnan(panel.signals["tests"].reported).all()
    assert space.export("problems")["kind"].tolist().count("inherited") == 2


def test_a_replay_sees_the_file_of_events_as_it_stood_then(space):
    space.deliver(flat(5, range(21), "AB"))
    columns = {"name": "rules", "start": "from", "end": "to"}
    space.declare("sources", "rules", location="rules.csv", region="region", events=columns)
    first, second = [(4, 5), (9, 9), (25, 26)], [(4, 5), (30, 30)]
    for as_of, periods in [(10, first), (14, second), (18, first)]:
        rows = "".join(f"A,{day(start)},{day(end)}\n" for start, end in periods)
        (space.root / "rules.csv").write_text("region,from,to\n" + rows)
        assert ingest_source(space, "rules", day(as_of)).status == "accepted"
    seen = [marked(panel_at(space, origin), "rules", "A") for origin in (8, 13, 14, 18)]
    assert seen == [[4, 5], [4, 5, 9, 25, 26], [4, 5, 30], [4, 5, 9, 25, 26]]
    assert marked(panel_at(space, 18), "rules", "B") == []
