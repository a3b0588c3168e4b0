"""The paper's two figures, and the daily counts that its running totals hide."""

from typing import Any

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from epitide.models.detection.waves.richards import Richards
from epitide.reports.study.page import COLOURS, OBSERVED, OURS, PUBLISHED, Figure
from epitide.studies.waves.published import LAST_FITTED_DAY
from epitide.studies.waves.tables import Results

_COLUMNS = 2
_CURVES = {"published curve": PUBLISHED, "refitted curve": OURS, "service's curve": COLOURS[2]}


def changepoints(results: Results) -> Figure:
    panels = []
    for province, result in results.items():
        cases = result["days"].loc[:LAST_FITTED_DAY, "cases"]
        samples = result["turning_points"].set_index("day")["cases"]
        panels.append(
            [
                _line("daily cases", cases, OBSERVED, width=1),
                _line("interpolation", samples, COLOURS[3]),
                _marks("PELT changepoints", result["changepoints"], cases.max(), OBSERVED, "dot"),
                _marks("published start", [province.start], cases.max(), PUBLISHED, "solid"),
                _marks("our start", [result["our_start"]], cases.max(), OURS, "solid"),
            ]
        )
    note = "Daily cases to 31 July 2021. The interpolation joins the turning points of three-week means."
    return Figure("Figure 1. Changepoints and the interpolation method", _grid(results, panels), note)


def running_totals(results: Results) -> Figure:
    panels = []
    for province, result in results.items():
        totals, panel = result["days"].loc[province.start :, "total"], []
        refitted = Richards.from_midpoint(*result["parameters"])
        for name, curve in (("published curve", province.curve), ("refitted curve", refitted)):
            fitted = result["earlier_cases"] + curve.cumulative(range(1, len(totals) + 1))
            panel.append(_line(name, pd.Series(fitted, totals.index), _CURVES[name]))
        fence = _marks("last fitted day", [str(LAST_FITTED_DAY.date())], totals.max(), OBSERVED, "dot", totals.min())
        panels.append([_line("confirmed cases", totals, OBSERVED, width=4), *panel, fence])
    return Figure("Figure 2. Richards curves against the total to 31 October 2021", _grid(results, panels))


def daily_counts(results: Results) -> Figure:
    panels = []
    for result in results.values():
        days = result["days"].loc[LAST_FITTED_DAY - pd.Timedelta(weeks=10) :]
        curves = [_line(name, days[name], colour) for name, colour in _CURVES.items()]
        fence = _marks("last fitted day", [str(LAST_FITTED_DAY.date())], days["cases"].max(), OBSERVED, "dot")
        panels.append([_line("daily cases", days["cases"], OBSERVED, width=1), *curves, fence])
    return Figure("The same curves as daily counts", _grid(results, panels))


def _line(name: str, values: "pd.Series[float]", colour: str, width: float = 2) -> Any:
    dates = pd.DatetimeIndex(values.index).strftime("%Y-%m-%d")
    return go.Scatter(
        x=list(dates), y=values.round(1).tolist(), name=name, mode="lines", line={"color": colour, "width": width}
    )


def _marks(name: str, dates: list[str], top: float, colour: str, dash: str, bottom: float = 0) -> Any:
    """Upright lines, as one trace so that they have an entry in the legend."""
    x = [value for date in dates for value in (date, date, None)]
    line = {"color": colour, "width": 1.5, "dash": dash}
    return go.Scatter(x=x, y=[bottom, top, None] * len(dates), name=name, mode="lines", line=line)


def _grid(results: Results, panels: list[list[Any]]) -> Any:
    rows = -(-len(panels) // _COLUMNS)
    names = [province.name for province in results]
    figure = make_subplots(rows, _COLUMNS, subplot_titles=names, vertical_spacing=0.11, horizontal_spacing=0.07)
    in_legend = set()
    for position, traces in enumerate(panels):
        for trace in traces:
            # Plotly leaves a trace without values out of the legend.
            is_first = trace.name not in in_legend and any(pd.notna(value) for value in trace.y)
            in_legend |= {trace.name} if is_first else set()
            trace.update(legendgroup=trace.name, showlegend=is_first)
            figure.add_trace(trace, position // _COLUMNS + 1, position % _COLUMNS + 1)
    figure.update_annotations(font_size=13)
    return figure.update_layout(height=240 * rows + 60, legend={"orientation": "h", "y": 1.05, "yanchor": "bottom"})
