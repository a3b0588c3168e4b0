import asyncio
import datetime as dt

import pytest

from epitide.config.cron import checked_line, last_firing
from epitide.telemetry import turn_off_telemetry


@pytest.mark.parametrize(
    ("line", "cause"),
    [("R 6 * * *", "random"), ("0 6 31 2 *", "never fires"), ("0 6 * * * *", "five fields")],
)
def test_a_line_that_prefect_could_not_schedule_is_refused(line, cause):
    with pytest.raises(ValueError, match=cause):
        checked_line(line)


@pytest.mark.slow
@pytest.mark.parametrize("line", ["0 6 1-7 * */7", "0 15 * * 5L", "30 2 * * *", "0 6 * * 1#2", "30 5 29 2 *"])
def test_the_last_firing_is_the_one_that_prefect_scheduled(line):
    turn_off_telemetry()
    from prefect.server.schemas.schedules import CronSchedule

    line = checked_line(line)
    schedule = CronSchedule(cron=line, timezone="Europe/Berlin")
    for before_the_clocks_change in "2024-03-28T00:00Z", "2024-10-24T00:00Z":
        dates = asyncio.run(schedule.get_dates(n=8, start=dt.datetime.fromisoformat(before_the_clocks_change)))
        firings = [dt.datetime.fromtimestamp(date.timestamp(), dt.UTC) for date in dates]
        assert [last_firing(line, "Europe/Berlin", firing) for firing in firings] == firings
        just_before = [firing - dt.timedelta(seconds=1) for firing in firings[1:]]
        assert [last_firing(line, "Europe/Berlin", moment) for moment in just_before] == firings[:-1]
