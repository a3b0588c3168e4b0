"""What each month of a panel says of a later one. A month's features come only from it and from earlier months."""

from dataclasses import dataclass, replace
from typing import Final, Self

import numpy as np

from epitide.panel import Flags, Floats, Panel, Signal

YEAR: Final = 12
# A year's weight in the usual season, against the next year's.
_MEMORY: Final = 0.9
# The season starts as flat, with the weight of this many years.
_FLAT_YEARS: Final = 0.5
_LARGEST_ANOMALY: Final = 3.0
# Adding 1 would swamp a rate between 0 and 1, so a rate gets this share of its mean.
_RATE_SHIFT: Final = 0.05


def lagged(values: Floats, months: int) -> Floats:
    return np.pad(values, ((0, 0), (months, 0)), constant_values=np.nan)[:, : values.shape[1]]


def known_mean(values: Floats) -> Floats:
    """Over the first axis. Unlike `np.nanmean`, it does not warn where nothing is known."""
    known = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(known > 0, known, np.nan))


def trailing_mean(values: Floats, months: int) -> Floats:
    return known_mean(np.stack([lagged(values, back) for back in range(months)]))


def _over_years(values: Floats, empty_years: float = 0) -> Floats:
    """The weighted mean of each month and the same month of earlier years, and of `empty_years` of zeros."""
    total, weight = np.nan_to_num(values), np.isfinite(values).astype(float)
    for month in range(YEAR, values.shape[1]):
        total[:, month] += _MEMORY * total[:, month - YEAR]
        weight[:, month] += _MEMORY * weight[:, month - YEAR]
    return np.asarray(total / np.where(weight > 0, weight + empty_years, np.nan))


def _anomalies(covariate: Signal) -> Floats:
    """Departures from the same month of earlier years, in units of their size over the last five."""
    values = covariate.values.astype(float) if covariate.kind == "rate" else np.log1p(covariate.values.astype(float))
    departures = values - lagged(_over_years(values), YEAR)
    size = np.sqrt(trailing_mean(departures**2, 5 * YEAR))
    return np.asarray((departures / np.where(size > 0, size, np.nan)).clip(-_LARGEST_ANOMALY, _LARGEST_ANOMALY))


@dataclass(frozen=True)
class Seasons:
    """One signal as log(value + shift), [region, month]: a year's mean `level`, a `season` about it, and the rest.

    `recent` holds the features that are the same for every lead, and `covariates` the places of each one's among them.
    """

    shift: float
    logs: Floats
    level: Floats
    season: Floats
    recent: list[Floats]
    covariates: dict[str, range]

    @classmethod
    def of(cls, panel: Panel, name: str) -> Self:
        signal = panel.signals[name]
        values = signal.values.astype(float)
        shift = (_RATE_SHIFT * float(np.nanmean(values)) or 1.0) if signal.kind == "rate" else 1.0
        logs = np.log(values + shift)
        level = trailing_mean(logs, YEAR)
        # A level from less than a year has a season in it.
        departures = np.where(np.isfinite(lagged(level, YEAR - 1)), logs - level, np.nan)
        season = np.nan_to_num(_over_years(departures, _FLAT_YEARS))
        unusual = logs - level - np.nan_to_num(lagged(season, YEAR))
        own = [unusual, lagged(unusual, 1), lagged(unusual, 2), trailing_mean(unusual, 6)]
        own += [level - trailing_mean(logs, 2 * YEAR), level - trailing_mean(logs, 5 * YEAR)]
        recent = [*own, *(_shared(feature, ~panel.aggregate) for feature in own)]
        places = {}
        for other, covariate in sorted(panel.signals.items()):
            # Other forecast signals may be dozens of unrelated diseases.
            if other != name and not covariate.forecast.any() and not {name, other} <= panel.unrelated:
                anomalies = _anomalies(covariate) / _LARGEST_ANOMALY
                features = [anomalies, lagged(anomalies, 1), lagged(anomalies, 2), trailing_mean(anomalies, 6)]
                places[other] = range(len(recent), len(recent) + len(features))
                recent += features
        return cls(shift, logs, level, season, recent, places)

    def without(self, covariate: str) -> Self:
        """As if it had been usual for the time of year."""
        places = self.covariates[covariate]
        return replace(self, recent=[np.zeros_like(one) if at in places else one for at, one in enumerate(self.recent)])

    def usual(self, lead: int) -> Floats:
        """The season `lead` months after each month, as last seen by then."""
        return np.nan_to_num(lagged(self.season, -lead % YEAR if lead > 0 else YEAR - lead))

    def start(self, lead: int) -> Floats:
        """The forecast before anything is learned: each month's value, moved by the usual change of season."""
        return self.logs + self.usual(lead) - self.usual(0)

    def inputs(self, lead: int, is_count: bool) -> Floats:
        """[region, month, feature]. Each is given again times the series' smallness, since few cases are noisier."""
        before, usual, after = (self.usual(lead + step) for step in (-1, 0, 1))
        same_month = lagged(_over_years(self.logs), -lead % YEAR)
        seasonal = [usual, self.usual(0), before - usual, after - usual, same_month - self.level - usual]
        plain = np.nan_to_num(np.stack([*self.recent, *seasonal], axis=2))
        if not is_count:
            return plain
        now, then = (np.exp(-np.maximum(logs, 0) / 2)[..., None] for logs in (self.logs, self.level + usual))
        scaled: Floats = np.concatenate([plain, plain * now, plain * then, now, then], axis=2)
        return np.nan_to_num(scaled)


def _shared(values: Floats, parts: Flags) -> Floats:
    """The mean of the regions that are not sums of others, for every region."""
    return np.broadcast_to(known_mean(values[parts]), values.shape)
