"""The paper's three tables and two figures beside ours, and what it did not report: the daily counts above all."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from epitide.models.detection.waves.richards import Richards
from epitide.reports.study import COLOURS, OBSERVED, OURS, PUBLISHED, Figure, Table, grid, line
from epitide.studies.run import Result
from epitide.studies.waves.analysis import FORECASTS, LAST_FITTED_DAY, Province, mape_pct
from epitide.studies.wording import Wording

PAGE = Wording("epitide.studies.waves")
Results = Mapping[Province, Result]

_CURVES = {"published curve": PUBLISHED, "refitted curve": OURS, "service's curve": COLOURS[2]}


def starts(results: Results) -> Table:
    def row(province: Province, result: Result) -> dict[str, object]:
        published = pd.Timestamp(province.start)
        return {
            "Province": province.name,
            "Waves counted": result["waves"],
            "Day index: published": province.start_index,
            "Day index: of that date": (published - result["days"].index[0]).days + 2,
            "Start: published": published,
            "Start: last changepoint": pd.DatetimeIndex(result["changepoints"]).max(),
            "Start: our detector": pd.Timestamp(result["our_start"]),
        }

    rows = pd.DataFrame([row(*item) for item in results.items()])
    for method in ("last changepoint", "our detector"):
        rows[f"Days after the paper's: {method}"] = (rows[f"Start: {method}"] - rows["Start: published"]).dt.days
    return PAGE.table("table-1-starts", rows)


def parameters(results: Results) -> Table:
    def row(province: Province, result: Result) -> dict[str, object]:
        cells: dict[str, object] = {"Province": province.name}
        for name, ours, published in zip(("N", "r", "a", "tm"), result["parameters"], province.parameters, strict=True):
            cells |= {f"{name}: ours": ours, f"{name}: published": published}
        return cells | {"Doubt": ", ".join(result["doubts"]) or None}

    return PAGE.table("table-2-parameters", [row(*item) for item in results.items()])


def predictions(results: Results) -> Table:
    rows = [
        {
            "Province": province.name,
            "End: ours": pd.Timestamp(result["end"]),
            "End: published": province.end,
            "Final total in thousands: ours": (result["earlier_cases"] + result["parameters"][0]) / 1000,
            "Final total in thousands: published": province.thousands,
            "Final total in thousands: seen by 31 Oct": result["days"]["total"].iloc[-1] / 1000,
            "MAPE %: ours": result["refitted_mape_pct"],
            "MAPE %: paper's curve rescored": result["published_curve_mape_pct"],
            "MAPE %: published": province.mape_pct,
        }
        for province, result in results.items()
    ]
    return PAGE.table("table-3-predictions", rows)


def daily_errors(results: Results, days: int) -> Table:
    def row(province: Province, result: Result) -> dict[str, object]:
        unseen = result["days"][result["days"].index > LAST_FITTED_DAY].iloc[:days]
        errors = {name: mape_pct(unseen["cases"].to_numpy(), unseen[name].to_numpy()) for name in FORECASTS}
        return {"Province": province.name} | {f"Daily MAPE %: {name}": error for name, error in errors.items()}

    return PAGE.table("daily-error-{days}-days", [row(*item) for item in results.items()], days=days)


def outlooks(results: Results) -> Table:
    def row(province: Province, result: Result) -> dict[str, object]:
        start, outlook = pd.Timestamp(result["our_start"]), result["outlook"]
        weeks = result["days"]["cases"].rolling(7, center=True).mean().loc[province.start :]
        cells: dict[str, object] = {"Province": province.name}
        for heading, key in (("Peak", "peak_day"), ("Peak cases a day", "peak_height"), ("End", "end_day")):
            if "reason" in outlook:
                cells[heading] = None
                continue
            values = [outlook[key][part] for part in ("mid", "low", "high")]
            texts = [
                f"{start + pd.Timedelta(days=np.floor(value)):%d %b}" if key.endswith("day") else f"{value:,.0f}"
                for value in values
            ]
            cells[heading] = "{} ({}–{})".format(*texts)
        return cells | {
            "Highest week: centre": weeks.idxmax(),
            "Highest week: cases a day": weeks.max(),
            "Refused because": outlook.get("reason"),
        }

    return PAGE.table("outlooks", [row(*item) for item in results.items()])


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
