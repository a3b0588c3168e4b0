"""A calendar: days, weeks or months, numbered one after another. A period is dated by its last day."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import numpy.typing as npt

from epitide.vocabulary import PERIOD_DAYS, WEEKDAYS, Period

Dates = npt.NDArray[np.datetime64]

MEAN_MONTH_DAYS = 365.25 / 12

# Day 0 of numpy's dates is a Thursday.
_WEEKDAY_OF_DAY_ZERO = 3


@dataclass(frozen=True, slots=True)
class Calendar:
    """`last_weekday` matters only for weeks. Monday is 0."""

    period: Period
    last_weekday: int = 6

    @classmethod
    def ending(cls, period: Period, last_day: np.datetime64) -> Self:
        """The calendar in which a period ends on that day."""
        return cls(period, (int(_days(last_day).astype(np.int64)) + _WEEKDAY_OF_DAY_ZERO) % 7)

    @property
    def name(self) -> str:
        return f"week-{WEEKDAYS[self.last_weekday]}" if self.period == "week" else self.period

    def position(self, dates: npt.ArrayLike) -> npt.NDArray[np.int64]:
        """The number of the period that holds each date. Only differences between positions have a meaning."""
        if self.period == "month":
            return _days(dates).astype("datetime64[M]").astype(np.int64)
        return np.asarray(-((self._anchor - _days(dates).astype(np.int64)) // PERIOD_DAYS[self.period]))

    def last_day(self, positions: npt.ArrayLike) -> Dates:
        numbers = np.asarray(positions, dtype=np.int64)
        if self.period == "month":
            return np.asarray(_days((numbers + 1).astype("datetime64[M]")) - 1)
        return _days(self._anchor + PERIOD_DAYS[self.period] * numbers)

    def first_day(self, positions: npt.ArrayLike) -> Dates:
        return np.asarray(self.last_day(np.asarray(positions) - 1) + 1)

    def end_of(self, dates: npt.ArrayLike) -> Dates:
        """The last day of the period that holds each date."""
        return self.last_day(self.position(dates))

    @property
    def _anchor(self) -> int:
        return self.last_weekday - _WEEKDAY_OF_DAY_ZERO if self.period == "week" else 0


MONTHS = Calendar("month")


def _days(dates: npt.ArrayLike) -> Dates:
    return np.asarray(dates).astype("datetime64[D]")
