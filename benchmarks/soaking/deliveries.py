"""What a simulated source delivers on each morning, and what the store must hold in the end."""

import datetime as dt
import math
import random
from dataclasses import dataclass

FIRST_MORNING = dt.date(2024, 1, 8)
REGIONS = {"North": 120, "South": 60, "Coast": 25}
HISTORY_DAYS = 70
SHARE_REPORTED = {1: 0.8, 2: 0.95}
MORNINGS_A_TROUBLE = 25

LATE, MISSING, GARBLED, CUT_SHORT, INFLATED = TROUBLES = "late", "missing", "garbled", "cut short", "inflated"

Counts = dict[tuple[str, dt.date], int]


@dataclass(frozen=True)
class Morning:
    """`counts` are the right ones so far. `withdraws` are the days whose inflated files are found out on this one."""

    day: dt.date
    trouble: str | None
    counts: Counts
    withdraws: list[dt.date]

    @property
    def file(self) -> str | None:
        if self.trouble == MISSING:
            return None
        if self.trouble == GARBLED:
            return f"<html>Down for maintenance on {self.day}</html>\n"
        counts = dict(self.counts)
        if self.trouble == INFLATED:
            counts["North", self.day - dt.timedelta(days=1)] *= 2
        lines = [f"{region},{date},{count}\n" for (region, date), count in counts.items()]
        return "region,date,cases\n" + "".join(lines[: len(lines) // 4] if self.trouble == CUT_SHORT else lines)


def plan_mornings(count: int, draw: random.Random) -> list[Morning]:
    """Every trouble comes at least once. The first morning has none, nor has the last, so that all are dealt with."""
    days = [FIRST_MORNING + dt.timedelta(days=number) for number in range(count)]
    kinds = TROUBLES * max(count // MORNINGS_A_TROUBLE, 1)
    troubles = dict(zip(draw.sample(days[1:-1], len(kinds)), kinds, strict=True))
    found_out = {
        day: min(day + dt.timedelta(days=draw.randint(1, 2)), days[-1])
        for day, trouble in sorted(troubles.items())
        if trouble == INFLATED
    }
    final, counts, mornings = _final_counts(days[-1], draw), Counts(), []
    for day in days:
        if troubles.get(day) != LATE:
            counts = _reported_by(day, final)
        withdraws = [wrong for wrong, found in found_out.items() if found == day]
        mornings.append(Morning(day, troubles.get(day), counts, withdraws))
    return mornings


def _final_counts(last_morning: dt.date, draw: random.Random) -> Counts:
    """A wave every four months."""
    counts = {}
    for number in range(-HISTORY_DAYS, (last_morning - FIRST_MORNING).days):
        for region, level in REGIONS.items():
            mean = level * math.exp(math.sin(2 * math.pi * (number + level) / 120))
            counts[region, FIRST_MORNING + dt.timedelta(days=number)] = max(round(draw.gauss(mean, mean**0.5)), 0)
    return counts


def _reported_by(day: dt.date, final: Counts) -> Counts:
    """The newest days are incomplete, so each file revises the one before."""
    return {
        (region, date): round(count * SHARE_REPORTED.get((day - date).days, 1))
        for (region, date), count in final.items()
        if date < day
    }


def right_versions(mornings: list[Morning]) -> set[tuple[str, dt.date, dt.date, int]]:
    """The region, date, day of arrival and count of each new or changed value in the files that were right."""
    versions, known = set(), Counts()
    for morning in mornings:
        if morning.trouble in (None, LATE):
            versions |= {(*key, morning.day, count) for key, count in morning.counts.items() if known.get(key) != count}
            known = morning.counts
    return versions
