"""Cron lines, read by the parser that Prefect schedules with, so that the config, `status` and the server agree."""

import datetime as dt
import importlib.util
import re
from collections.abc import Iterator
from functools import cache
from itertools import takewhile
from pathlib import Path
from types import ModuleType
from zoneinfo import ZoneInfo

_ADVICE = 'Write five fields, such as "30 6 * * *" for 06:30 every day, or "" for never.'
# The longest spans two leap days, and the shortest keeps a line that fires every minute quick.
_LOOKBACKS = [dt.timedelta(hours=2), *(dt.timedelta(days=days) for days in (2, 40, 400, 3000))]


@cache
def _parser() -> ModuleType:
    """Loaded from its file, because importing Prefect would cost `status` a second or more."""
    prefect = importlib.util.find_spec("prefect")
    assert prefect is not None
    path = Path(str(prefect.origin)).parent / "_vendor" / "croniter" / "croniter.py"
    if not path.exists():  # The path is private to Prefect, which may move it.
        return importlib.import_module(importlib.import_module("prefect.server.schemas.schedules").croniter.__module__)
    spec = importlib.util.spec_from_file_location("croniter", path)
    assert spec is not None
    assert spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def checked_line(line: str) -> str:
    fields = line.split()
    line = " ".join(fields)
    if not fields:
        return line
    if len(fields) != 5:
        raise ValueError(f"'{line}' is not a cron schedule. {_ADVICE}")
    # The last Friday of a month is `5L` to most crons, and `L5` to Prefect.
    line = " ".join([*fields[:4], re.sub(r"(?i)\b(\d)L\b", r"L\1", fields[4])])
    if any(field.lower().startswith(("r", "h")) for field in fields):
        raise ValueError(f"'{line}' is not a cron schedule (it has a random or hashed field). {_ADVICE}")
    try:
        first = next(_firings(line, dt.datetime.now(dt.UTC)), None)
    except ValueError as error:
        raise ValueError(f"'{line}' is not a cron schedule ({error}). {_ADVICE}") from None
    if first is None:
        raise ValueError(f"'{line}' is not a cron schedule (it never fires). {_ADVICE}")
    return line


def last_firing(line: str, timezone: str, now: dt.datetime) -> dt.datetime | None:
    """In UTC. It is searched for forwards, as Prefect does it. An empty line never fires."""
    for lookback in _LOOKBACKS if line else ():
        firings = _firings(line, (now - lookback).astimezone(ZoneInfo(timezone)))
        if past := list(takewhile(lambda firing: firing <= now, firings)):
            return max(past)
    return None


def _firings(line: str, start: dt.datetime) -> Iterator[dt.datetime]:
    """By the clock of the start's zone. As in Prefect, a repeated time fires once, and a skipped one an hour later."""
    parser = _parser()
    times = parser.croniter(line, start.replace(tzinfo=None))
    while True:
        try:
            yield times.get_next(dt.datetime).replace(tzinfo=start.tzinfo).astimezone(dt.UTC)
        except parser.CroniterBadDateError:
            return
