import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epitide import tables
from epitide.config.catalog import list_presets
from epitide.config.dated import CalendarSettings
from epitide.errors import InputError
from epitide.panel import Panel
from epitide.quality.covariates.calendar import Event, Place, choose_places, with_events
from tests.helpers import day


def regions(*rows):
    return tables.conform(pd.DataFrame(rows, columns=["region", "name", "parent", "alias"]), tables.REGIONS)


def panel_of(period, length, origin=21):
    return Panel.from_counts({"cases": np.ones((2, length))}, day(origin), period)


def test_an_event_reaches_the_regions_under_it_and_overlaps_do_not_add():
    events = [Event("rules", "N", day(2), day(3), 2), Event("rules", None, day(3), dt.date.max, 1)]
    rules = with_events(panel_of("day", 21), events, {}, {"R1": ("R1", "P", "N")}).events["rules"]
    assert rules.shape == (2, 21 + 401)
    assert rules[:, [1, 2, 3, 4, -1]].tolist() == [[0, 2, 2, 1, 1], [0, 0, 1, 1, 1]]


@settings(max_examples=20)
@given(st.integers(0, 300), st.integers(0, 60), st.integers(21, 27))
def test_weeks_hold_the_share_of_their_days(start, length, origin):
    panel = replace(panel_of("week", 3), origin=day(origin))
    shares = with_events(panel, [Event("fair", None, day(start), day(start + length), 1)], {}, {}).events["fair"][0]
    expected = np.bincount(np.arange(start, start + length + 1) // 7, minlength=len(shares)) / 7
    assert shares == pytest.approx(expected)
    assert origin + 400 <= 7 * len(shares) - 1 < origin + 407


def test_holidays_follow_the_subdivision_and_a_users_own_are_added():
    places = {"R1": Place("DE", "BY"), "R2": Place("DE")}
    own = [Event("holiday", "R2", day(3), day(3), 1)]
    holiday = with_events(panel_of("day", 27), own, places, {}).events["holiday"]
    # The panel starts on 1 January. Epiphany, on the 6th, is a holiday in Bavaria.
    assert [np.flatnonzero(row[:31]).tolist() for row in holiday] == [[0, 5], [0, 9]]


def test_a_code_is_read_as_a_country_only_when_the_config_says_so():
    table = regions(
        ("CA", None, None, None), ("Peru", None, None, "PER"), ("Lima", None, "Peru", None), ("XX", None, None, None)
    )
    assert choose_places(table, CalendarSettings()) == {}
    assert set(choose_places(table, CalendarSettings(country="US")).values()) == {Place("US")}
    assert choose_places(table, CalendarSettings(iso_codes=True)) == {
        "CA": Place("CA"),
        "Peru": Place("PE"),
        "Lima": Place("PE"),
    }


def test_a_subdivision_is_found_by_its_full_name_or_chosen():
    table = regions(("1", "Washington", "Texas", None), ("2", "Ohio", None, None), ("3", "Utah", "X", None))
    assert choose_places(table, CalendarSettings(country="usa", regions={"X": "US-Maine"})) == {
        "1": Place("US", "TX"),
        "2": Place("US", "OH"),
        "3": Place("US", "ME"),
    }


@pytest.mark.parametrize(("country", "message"), [("ZZ", "no holidays are known for 'ZZ'"), ("GB-EN", "mean 'ENG'")])
def test_an_unknown_place_is_refused(country, message):
    with pytest.raises(InputError, match=message):
        choose_places(regions(("A", None, None, None)), CalendarSettings(country=country))


@pytest.mark.parametrize("preset", [one for one in list_presets() if one.name != "hubverse"], ids=lambda one: one.name)
def test_every_presets_calendar_names_real_places(preset):
    assert list(choose_places(regions(("FRA", None, None, None)), preset.calendar)) == ["FRA"]
