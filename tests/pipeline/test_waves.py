import pandas as pd
import pytest

from epitide.pipeline.detect import detect_waves
from epitide.pipeline.known_data import KnownData
from epitide.storage.database.connection import open_store
from epitide.storage.waves import read_wave_events, read_wave_news
from epitide.vocabulary import Vantage
from tests.helpers import day


def count(number):
    """Level until day 42, at its peak on day 70, and level again from day 98."""
    return round(100 * 1.08 ** max(28 - abs(number - 70), 0))


def look(space, origin, known_on=None):
    return detect_waves(KnownData(space, Vantage(day(origin), day(known_on or origin))))


def events(space):
    with open_store(space) as db:
        return read_wave_events(db)


def news(space, origin):
    with open_store(space) as db:
        return read_wave_news(db, day(origin)).status.tolist()


@pytest.fixture
def archive(space):
    space.now = 400
    space.deliver([("A", number, count(number), number + 1) for number in range(126)])
    return space


def test_each_change_is_stored_once_through_reruns_and_replays(archive):
    for origin in (42, 51, 51, 63, 49, 63, 91, 51, 126):
        waves = look(archive, origin)
    stored = events(archive)
    assert stored.status.tolist() == ["provisional", "confirmed", "past_peak", "over"]
    assert stored.previous_status.fillna("").tolist() == ["", "provisional", "confirmed", "past_peak"]
    assert stored.origin_date.dt.date.tolist() == [day(51), day(63), day(91), day(126)]
    assert stored.event.tolist() == [1, 2, 3, 4]
    assert stored.is_news.all()
    assert waves.first_detected.tolist() == [pd.Timestamp(day(51))]


@pytest.mark.parametrize(
    ("origin", "known_on", "status", "is_news"),
    [
        (51, 51, "provisional", True),
        (77, 77, "confirmed", False),
        (126, 126, "over", False),
        (51, 400, "provisional", False),
    ],
)
def test_a_first_look_is_news_only_for_a_wave_that_has_just_opened(archive, origin, known_on, status, is_news):
    look(archive, origin, known_on)
    assert events(archive)[["status", "is_news"]].to_numpy().tolist() == [[status, is_news]]


def test_news_runs_from_the_last_publication_and_leaves_out_the_replays_before_the_first(archive):
    look(archive, 51)
    look(archive, 63)
    assert news(archive, 63) == ["confirmed"]
    archive.run(63)
    look(archive, 91)
    look(archive, 126)
    assert news(archive, 126) == ["past_peak", "over"]


def test_a_rerun_on_corrected_data_withdraws_what_it_announced(space):
    space.now = 51
    space.deliver([("A", number, count(number)) for number in range(51)])
    look(space, 51)
    space.deliver([("A", number, 100) for number in range(51)])
    look(space, 51)
    assert events(space)[["wave", "status"]].to_numpy().tolist() == [[1, "provisional"], [1, "withdrawn"]]
