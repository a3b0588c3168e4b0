"""Plots of series, their decompositions and their autocorrelations, as grids of small charts."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from epitide.reports.study.page import OBSERVED, OURS

_ROW_PIXELS = 220
_GAP_PIXELS = 65


def decomposition(parts: pd.DataFrame) -> Any:
    """A chart for each column of a table that is indexed by date."""
    charts = {str(name).capitalize(): [line(str(name), values, OURS)] for name, values in parts.items()}
    return grid(charts, columns=1).update_layout(showlegend=False)


def correlograms(correlations: Mapping[str, pd.DataFrame]) -> Any:
    """For each named table of `acf`, `pacf` and `bound` by lag, a row of two charts."""
    charts = {
        f"{name}: {kind.upper()}": [
            go.Bar(x=table.index, y=table[kind].round(3), name="correlation", marker_color=OURS),
            line("95% of noise", table["bound"], OBSERVED, dash="dot"),
            line("95% of noise", -table["bound"], OBSERVED, dash="dot"),
        ]
        for name, table in correlations.items()
        for kind in ("acf", "pacf")
    }
    return grid(charts).update_xaxes(tick0=0, dtick=7)


def line(name: str, values: "pd.Series[float]", colour: str, width: float = 1.5, dash: str = "solid") -> Any:
    index = values.index
    x = index.strftime("%Y-%m-%d") if isinstance(index, pd.DatetimeIndex) else index
    return go.Scatter(x=x, y=values, name=name, mode="lines", line={"color": colour, "width": width, "dash": dash})


def grid(charts: Mapping[str, Sequence[Any]], columns: int = 2) -> Any:
    """Each title's traces in a chart of their own. Traces of one name share an entry in the legend."""
    rows = -(-len(charts) // columns)
    height = _ROW_PIXELS * rows + 90
    figure = make_subplots(
        rows, columns, subplot_titles=list(charts), vertical_spacing=_GAP_PIXELS / height, horizontal_spacing=0.07
    )
    in_legend: set[str] = set()
    for position, traces in enumerate(charts.values()):
        for trace in traces:
            trace.update(legendgroup=trace.name, showlegend=trace.name not in in_legend)
            if any(pd.notna(value) for value in trace.y):  # Plotly leaves a trace without values out of the legend.
                in_legend.add(trace.name)
            figure.add_trace(trace, position // columns + 1, position % columns + 1)
    figure.update_annotations(font_size=13)
    return figure.update_layout(height=height, legend={"orientation": "h", "y": 1 + 30 / height, "yanchor": "bottom"})
