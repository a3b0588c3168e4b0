"""The paper's two figures, and the daily counts that its running totals hide."""

from typing import Any

import pandas as pd
import plotly.graph_objects as go

from epitide.models.detection.waves.richards import Richards
from epitide.reports.study import COLOURS, OBSERVED, OURS, PUBLISHED, Figure, grid, line
from epitide.studies.waves.published import LAST_FITTED_DAY
from epitide.studies.waves.tables import Results

_CURVES = {"published curve": PUBLISHED, "refitted curve": OURS, "service's curve": COLOURS[2]}


def changepoints(results: Results) -> Figure:
    charts = {}
    for province, result in results.items():
        cases = result["days"].loc[:LAST_FITTED_DAY, "cases"]
        samples = result["turning_points"].set_index("day")["cases"]
        charts[province.name] = [
            line("daily cases", cases, OBSERVED, width=1),
            line("interpolation", samples.round(1), COLOURS[3]),
            _marks("PELT changepoints", result["changepoints"], cases.max(), OBSERVED, "dot"),
            _marks("published start", [province.start], cases.max(), PUBLISHED, "solid"),
            _marks("our start", [result["our_start"]], cases.max(), OURS, "solid"),
        ]
    note = "Daily cases to 31 July 2021. The interpolation joins the turning points of three-week means."
    return Figure("Figure 1. Changepoints and the interpolation method", grid(charts), note)


def running_totals(results: Results) -> Figure:
    charts = {}
    for province, result in results.items():
        totals, curves = result["days"].loc[province.start :, "total"], []
        refitted = Richards.from_midpoint(*result["parameters"])
        for name, curve in (("published curve", province.curve), ("refitted curve", refitted)):
            fitted = result["earlier_cases"] + curve.cumulative(range(1, len(totals) + 1))
            curves.append(line(name, pd.Series(fitted, totals.index).round(1), _CURVES[name]))
        fence = _marks("last fitted day", [str(LAST_FITTED_DAY.date())], totals.max(), OBSERVED, "dot", totals.min())
        charts[province.name] = [line("confirmed cases", totals, OBSERVED, width=4), *curves, fence]
    return Figure("Figure 2. Richards curves against the total to 31 October 2021", grid(charts))


def daily_counts(results: Results) -> Figure:
    charts = {}
    for province, result in results.items():
        days = result["days"].loc[LAST_FITTED_DAY - pd.Timedelta(weeks=10) :]
        curves = [line(name, days[name].round(1), colour) for name, colour in _CURVES.items()]
        fence = _marks("last fitted day", [str(LAST_FITTED_DAY.date())], days["cases"].max(), OBSERVED, "dot")
        charts[province.name] = [line("daily cases", days["cases"], OBSERVED, width=1), *curves, fence]
    return Figure("The same curves as daily counts", grid(charts))


def _marks(name: str, dates: list[str], top: float, colour: str, dash: str, bottom: float = 0) -> Any:
    """Upright lines, as one trace so that they have an entry in the legend."""
    x = [value for date in dates for value in (date, date, None)]
    style = {"color": colour, "width": 1.5, "dash": dash}
    return go.Scatter(x=x, y=[bottom, top, None] * len(dates), name=name, mode="lines", line=style)
