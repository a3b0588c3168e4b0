"""Java's confirmed cases, what the paper found in them, and each province's last wave dated, fitted and scored.

Only the scoring sees a day after the last fitted one.
"""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Final

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from epitide.config.estimates import WaveSettings
from epitide.errors import InputError
from epitide.models.detection.waves.dating import find_segments
from epitide.models.detection.waves.detection import last_wave_start
from epitide.models.detection.waves.interpolation import count_waves, turning_points
from epitide.models.detection.waves.outlook import Refusal, fit_wave, project_wave
from epitide.models.detection.waves.richards import Richards, fit_cumulative
from epitide.models.forecasters.papers import read_toml
from epitide.panel import Floats
from epitide.studies.run import Result

LAST_FITTED_DAY: Final = pd.Timestamp("2021-07-31")
LAST_SCORED_DAY: Final = pd.Timestamp("2021-10-31")

FILE: Final = "indonesia/derived/java_provinces.csv"

FORECASTS: Final = ("published curve", "refitted curve", "logistic curve", "service's curve", "last week's mean")
_SHORTEST_SEGMENT_DAYS = 14
_PENALTY_IN_LOG_DAYS = 10


@dataclass(frozen=True)
class Province:
    """`key` is its name in the data. `parameters` are N, r, a and t_m; `thousands` is the range of the final total."""

    name: str
    key: str
    start_index: int
    start: str
    parameters: tuple[float, float, float, float]
    end: str
    thousands: str
    mape_pct: float

    @property
    def curve(self) -> Richards:
        return Richards.from_midpoint(*self.parameters)


_PUBLISHED: Final = read_toml("epitide.studies.waves", "published.toml")
PROVINCES: Final = TypeAdapter(tuple[Province, ...]).validate_python(_PUBLISHED["provinces"])


def read_totals(path: Path) -> dict[str, "pd.Series[float]"]:
    """By the province's name: its total on every day from its first record to the last scored day."""
    try:
        table = pd.read_csv(path, usecols=["date", "province", "total_cases"], dtype={"total_cases": float})
        table["date"] = pd.to_datetime(table["date"], format="%Y-%m-%d")
    except ValueError as error:
        raise InputError(
            f"{path} cannot be read: {error}. It needs the columns date (YYYY-MM-DD), province and total_cases."
        ) from error
    totals = {}
    for province in PROVINCES:
        rows = table[(table["province"] == province.key) & (table["date"] <= LAST_SCORED_DAY)].dropna()
        series = rows.set_index("date")["total_cases"].sort_index()
        latest_first_day = pd.Timestamp(province.start) - pd.Timedelta(weeks=8)
        days = pd.date_range(min([latest_first_day, *series.index[:1]]), LAST_SCORED_DAY)
        if len(series) != len(days) or not days.isin(series.index).all():
            raise InputError(
                f"{path} needs one total a day for '{province.key}' from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}: "
                f"{len(days)} days, but it has {len(series)} rows. Use a complete copy of the file."
            )
        totals[province.name] = series
    return totals


def analyse(province: Province, totals: "pd.Series[float]", settings: WaveSettings) -> Result:
    """`days` has the daily `cases`, their `total`, and each of `FORECASTS` from the start of its wave."""
    days = pd.DataFrame({"total": totals, "cases": totals.diff()}).iloc[1:]
    known = days.loc[:LAST_FITTED_DAY, "cases"]
    counts = known.clip(lower=0).to_numpy()
    start = pd.Timestamp(province.start)
    wave = known.loc[start:].to_numpy()
    refit = fit_cumulative(wave)

    wave_days = np.arange(1.0, len(days.loc[start:]) + 1)
    curves = province.curve, refit.curve, fit_cumulative(wave, logistic=True).curve
    for name, curve in zip(FORECASTS, curves, strict=False):
        days.loc[start:, name] = curve.cumulative(wave_days) - curve.cumulative(wave_days - 1)
    days.loc[days.index > LAST_FITTED_DAY, "last week's mean"] = known.iloc[-7:].mean()

    our_start = last_wave_start(counts, settings) or None
    days["service's curve"], outlook = _service_view(counts, our_start, len(days))
    wave_totals = days.loc[start:, "cases"].cumsum().to_numpy()
    earlier_cases = float(totals.loc[:start].iloc[-2])
    return {
        "days": days,
        "waves": count_waves(counts, settings),
        "turning_points": pd.DataFrame(
            [(known.index[point.position], point.level / 7) for point in turning_points(counts)],
            columns=["day", "cases"],
        ),
        "changepoints": [str(known.index[position].date()) for position in _changepoints(counts)],
        "our_start": None if our_start is None else str(known.index[our_start].date()),
        "outlook": outlook,
        "parameters": [refit.curve.size, refit.curve.rate, refit.curve.asymmetry, refit.curve.midpoint],
        "doubts": [*(f"{name} on its bound" for name in refit.on_bound), *([] if refit.converged else ["unconverged"])],
        "earlier_cases": earlier_cases,
        "end": str((start + pd.Timedelta(days=_first_day_under_one_case(refit.curve) - 1)).date()),
        "refitted_mape_pct": mape_pct(wave_totals, refit.curve.cumulative(wave_days)),
        "published_curve_mape_pct": mape_pct(wave_totals, province.curve.cumulative(wave_days)),
    }


def mape_pct(observed: Floats, predicted: Floats) -> float:
    """Days without a positive count are left out, as the error is undefined on them."""
    positive = observed > 0
    return float(100 * np.mean(np.abs(observed - predicted)[positive] / observed[positive]))


def _changepoints(counts: Floats) -> list[int]:
    """PELT for changes in the mean of standardised daily counts. The paper gives no settings."""
    penalty = _PENALTY_IN_LOG_DAYS * math.log(len(counts))
    segments = find_segments(counts / (counts.std() or 1), penalty, _SHORTEST_SEGMENT_DAYS)
    return [segment.start for segment in segments[1:]]


def _service_view(counts: Floats, start: int | None, length: int) -> tuple[Floats, dict[str, Any]]:
    """The daily job's curve over `length` days, and its outlook or refusal."""
    curve = np.full(length, np.nan)
    if start is None:
        return curve, asdict(Refusal("no wave was detected"))
    fit = fit_wave(counts[start:], 1)
    if not isinstance(fit, Refusal):
        curve[start:], _ = fit.trend(np.arange(length - start, dtype=float))
    return curve, asdict(project_wave(counts[start:], 1))


def _first_day_under_one_case(curve: Richards) -> int:
    height = float(curve.incidence(curve.peak_day))
    # A day's count is the slope at its middle, half a day before t.
    return math.ceil(curve.day_fallen_to(min(1 / height, 0.99)) + 0.5)
