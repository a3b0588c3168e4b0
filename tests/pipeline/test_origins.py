import pytest

from epitide.errors import InputError
from epitide.pipeline import origins
from epitide.pipeline.origins import backtest_vantages, choose_vantage, first_run_vantages
from epitide.vocabulary import Vantage
from tests.helpers import SETTINGS, TinyWorkspace, day, flat


def vantage(origin, known_on):
    return Vantage(day(origin), day(known_on))


@pytest.mark.parametrize(("step", "oldest_fresh"), [(1, 14), (7, 21)])
def test_the_origin_is_today_until_the_data_is_old(space, step, oldest_fresh):
    space.deliver(flat(5, range(6, 21, step)))
    space.now = 20 + oldest_fresh
    assert choose_vantage(space) == vantage(space.now, space.now)
    space.now += 1
    assert choose_vantage(space) == vantage(21, space.now)
    assert choose_vantage(space, day(15)) == vantage(15, 15)


def test_impossible_origins_are_refused(space):
    with pytest.raises(InputError, match="nothing to forecast"):
        choose_vantage(space)
    space.deliver(flat(5, range(21)))
    with pytest.raises(InputError, match="in the future"):
        choose_vantage(space, day(22))
    with pytest.raises(InputError, match="must end before today"):
        backtest_vantages(space, None, day(21), 7, ())


def test_replays_step_by_weeks_and_skip_origins_without_data(space):
    space.config_file.write_text(SETTINGS.replace("first_run_replays = 0\n", ""))
    space.deliver(flat(5, range(21)))
    assert first_run_vantages(space, choose_vantage(space)) == [vantage(7, 7), vantage(14, 14)]
    assert backtest_vantages(space, day(10), day(18), 5, ()) == [vantage(10, 10), vantage(15, 15)]


def test_a_pause_in_an_archive_is_replayed_without_hindsight(space):
    space.now = 200
    space.deliver([("A", date, 5, date + 1 if date < 10 else 60) for date in range(60)])
    assert backtest_vantages(space, None, None, 7, [day(40)]) == [vantage(40, 40)]


def test_old_files_with_no_version_from_the_time_are_replayed_with_hindsight(space):
    space.now = 200
    space.deliver(flat(5, range(10)), as_of=10)
    space.deliver(flat(5, range(60)))
    assert backtest_vantages(space, None, None, 7, [day(11), day(40)]) == [vantage(11, 11), vantage(40, 200)]


@pytest.mark.parametrize(
    ("regions", "asked", "replays"), [(2, "", 6), (4, "", 3), (13, "", 1), (13, "first_run_replays = 5", 5)]
)
def test_a_large_workspace_replays_fewer_origins_unless_its_config_says(tmp_path, monkeypatch, regions, asked, replays):
    monkeypatch.setattr(origins, "FIRST_RUN_REPLAY_BUDGET", 12)
    space = TinyWorkspace(tmp_path, SETTINGS.replace("first_run_replays = 0\n", asked + "\n"))
    space.now = 70
    space.deliver(flat(5, range(70), regions=[f"R{number}" for number in range(regions)]))
    assert len(first_run_vantages(space, choose_vantage(space))) == replays


def test_a_withdrawn_value_is_not_the_newest_until_it_is_given_again(space):
    space.now = 100
    for as_of, value, origin in [(30, 5, 21), (31, "", 20), (32, 6, 21)]:
        space.deliver([*flat(5, range(20)), ("A", 20, value)], as_of=as_of)
        assert choose_vantage(space) == vantage(origin, 100)


def test_dates_that_cannot_work_are_named(space):
    space.deliver(flat(5, range(7, 21)))
    with pytest.raises(InputError, match="Choose a later --as-of"):
        choose_vantage(space, day(3))
    with pytest.raises(InputError, match="after its end"):
        backtest_vantages(space, day(14), day(10), 7, ())
