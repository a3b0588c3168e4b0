"""A wave, and the status that the counts since its rise give it."""

from dataclasses import dataclass, replace
from typing import Final, Literal

import numpy as np

from epitide.config.estimates import WaveSettings
from epitide.models.detection.waves.opening import TROUGH_WEEKS
from epitide.models.detection.waves.smoothing import OFFSET
from epitide.panel import Flags, Floats

Status = Literal["provisional", "confirmed", "withdrawn", "past_peak", "over"]
FINAL: Final = ("withdrawn", "over")

_PROVISIONAL_WEEKS: Final = 10
_PAST_PEAK_SHARE: Final = 0.8
_OVER_SHARE: Final = 0.1
# A Poisson count's square root has a standard deviation of 0.5, so this gap between two is about three of theirs.
_CLEAR_ROOT_GAP: Final = 2.0


@dataclass(frozen=True, slots=True)
class Wave:
    """Positions in a series. `rise` ends the week that opened the wave, and never moves. Only `over` has a `peak`."""

    rise: int
    start: int
    status: Status = "provisional"
    peak: int | None = None


@dataclass(frozen=True, slots=True)
class Course:
    """One series' `weekly_totals` and their `three_week_means`, up to its last count. `week` is in periods."""

    totals: Floats
    levels: Floats
    week: int

    def covers(self, position: int) -> bool:
        return 0 <= position < len(self.totals) and not np.isnan(self.totals[position])

    def trough(self, wave: Wave) -> float:
        return float(np.fmin.reduce(self.totals[max(wave.rise + 1 - TROUGH_WEEKS * self.week, 0) : wave.rise + 1]))

    def confirmation(self, wave: Wave, settings: WaveSettings) -> int | None:
        """The first position, a week or more after the rise, at which the total is high enough to confirm it."""
        needed = settings.confirming_rise * (self.trough(wave) + OFFSET) - OFFSET
        reached = _first(self.totals[wave.rise + self.week :] >= needed)
        return None if reached is None else wave.rise + self.week + reached

    def end(self, wave: Wave) -> int | None:
        """The first position at which a wave has lost nine tenths of its height above the trough."""
        heights = self.levels[wave.rise :] - self.trough(wave)
        crests = np.maximum.accumulate(heights)
        ended = _first(heights[2 * self.week :] <= _OVER_SHARE * crests[2 * self.week :])
        return None if ended is None else wave.rise + 2 * self.week + ended

    def close(self, wave: Wave, stop: int) -> Wave:
        """End a wave, and put its peak at the middle of its highest week before `stop`."""
        first = min(max(wave.start, 0), len(self.totals) - 1)
        highest = first + int(np.nan_to_num(self.totals[first : max(stop, first + 1)]).argmax())
        return replace(wave, status="over", peak=max(highest - self.week // 2, wave.start))


def review(wave: Wave, course: Course, settings: WaveSettings) -> Wave:
    """Bring a wave's status up to the last count. A final status stands, as does one with no data to judge it by."""
    if wave.status in FINAL or not course.covers(wave.rise):
        return wave
    totals, trough = course.totals[wave.rise :], course.trough(wave)
    if wave.status == "provisional":
        status = _trial(wave, course, settings)
        if status != "confirmed":
            return replace(wave, status=status)
    elif totals.max() < min(settings.opening_growth, settings.confirming_rise) * trough:
        # Only a revision can leave so little of a wave that was confirmed.
        return replace(wave, status="withdrawn")
    if (end := course.end(wave)) is not None:
        return course.close(wave, end)
    stays_past_peak = wave.status == "past_peak" and totals[-1] < totals.max()
    return replace(wave, status="past_peak" if stays_past_peak or _has_turned(totals, course.week) else "confirmed")


def _trial(wave: Wave, course: Course, settings: WaveSettings) -> Status:
    """Whichever comes first: growing enough, falling back to the trough, or running out of time."""
    trial = course.totals[wave.rise : wave.rise + _PROVISIONAL_WEEKS * course.week]
    fell = _first(trial <= course.trough(wave))
    stop, confirmation = wave.rise + (len(trial) if fell is None else fell), course.confirmation(wave, settings)
    if confirmation is not None and confirmation < stop:
        return "confirmed"
    return "provisional" if stop == len(course.totals) else "withdrawn"


def _has_turned(totals: Floats, week: int) -> bool:
    """Whether two weeks running were clearly below the crest, with no clearly higher crest since."""
    crests, recent = np.maximum.accumulate(totals)[week:], np.maximum(totals[week:], totals[:-week])
    below = (recent <= _PAST_PEAK_SHARE * crests) & (np.sqrt(crests) - np.sqrt(recent) >= _CLEAR_ROOT_GAP)
    return bool(below.any() and crests[below][-1] > _PAST_PEAK_SHARE * crests[-1])


def _first(flags: Flags) -> int | None:
    return int(flags.argmax()) if flags.any() else None
