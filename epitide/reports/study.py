"""A study's or a diagnosis's results as one page that needs no other file, with each table beside it as CSV."""

import base64
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from epitide.reports.exports.tables import write_csv
from epitide.reports.rendering import PLOTLY_SCRIPT, STATIC, environment

# The site's colours, for figures: ours, the paper's, the data, and then any others.
OURS, PUBLISHED, OBSERVED = "#2b7fc3", "#d9730d", "#8b94a0"
COLOURS = (OURS, PUBLISHED, "#009e73", "#c0609a", "#8a75dd", "#b8a000", "#56b4e9", "#a0522d", OBSERVED)

_ROW_PIXELS = 220
_GAP_PIXELS = 65


@dataclass(frozen=True)
class Table:
    """`name` names the CSV file. The first column heads the rows, and the index is left out.

    Neighbouring columns named like `MAPE: ours` and `MAPE: published` share a heading, and the published one is muted.
    `formats` maps a column, or such a heading, to a format such as `,.0f`. Text is shown as it is.
    """

    name: str
    title: str
    rows: pd.DataFrame
    note: str = ""
    formats: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Figure:
    """`figure` is a plotly figure, whose own height is kept. The page gives it its fonts and background."""

    title: str
    figure: Any
    note: str = ""


@dataclass(frozen=True)
class Section:
    """A string among the `blocks` is a paragraph of plain text."""

    title: str
    blocks: Sequence[str | Table | Figure]


@dataclass(frozen=True)
class StudyPage:
    """`findings` stand at the top; `credits` name the paper and the data."""

    title: str
    lead: str
    sections: Sequence[Section]
    findings: Sequence[str] = ()
    credits: Sequence[str] = ()


def write_study_page(page: StudyPage, folder: Path) -> Path:
    """Write `index.html` and `tables/NAME.csv`, and return the page's path."""
    tables = [block for section in page.sections for block in section.blocks if isinstance(block, Table)]
    files = {table.name: _csv(table) for table in tables}
    if len(files) < len(tables) or not all(re.fullmatch(r"[\w-]+", name) for name in files):
        raise ValueError(f"Tables need distinct, plain file names, not {[table.name for table in tables]}.")
    html = _render(page, files)
    (folder / "tables").mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / "tables" / f"{name}.csv").write_bytes(content)
    unfinished = folder / "index.html.part"
    unfinished.write_text(html, encoding="utf-8")
    return unfinished.replace(folder / "index.html")


def _render(page: StudyPage, files: Mapping[str, bytes]) -> str:
    templates = environment()
    templates.tests["table"] = lambda block: isinstance(block, Table)
    templates.filters.update(
        headings=_headings, cells=_cells, base64=lambda content: base64.b64encode(content).decode()
    )
    return templates.get_template("study.html").render(
        page=page,
        files=files,
        colours=COLOURS,
        icon=(STATIC / "icon.svg").read_bytes(),
        site_css=(STATIC / "site.css").read_text(encoding="utf-8"),
        plotly=PLOTLY_SCRIPT.read_text(encoding="utf-8"),
    )


def _csv(table: Table) -> bytes:
    mixed = [column for column, kind in table.rows.dtypes.items() if pd.api.types.is_object_dtype(kind)]
    rows = table.rows.astype(dict.fromkeys(mixed, "str"))
    buffer = io.BytesIO()
    # The writer does not quote a header, nor defuse a formula in one.
    write_csv(rows.rename(columns=lambda name: re.sub(r'[,"\r\n]|^[\s=+@-]+', "", str(name))), buffer)
    return buffer.getvalue()


def _headings(table: Table) -> list[tuple[str, list[str]]]:
    """Each heading, with the names of the columns under it if it has several parts."""
    headings: list[tuple[str, list[str]]] = []
    for column in table.rows.columns:
        heading, _, part = str(column).partition(": ")
        if part and headings and headings[-1][0] == heading and headings[-1][1]:
            headings[-1][1].append(part)
        else:
            headings.append((heading, [part] if part else []))
    return headings


def _cells(table: Table) -> list[list[tuple[str, bool]]]:
    """Each cell's text, and whether it is a published value."""
    columns = [str(column) for column in table.rows.columns]
    formats = [table.formats.get(column, table.formats.get(column.partition(": ")[0])) for column in columns]
    return [
        [
            (_text(value, spec), column.lower().endswith("published"))
            for value, spec, column in zip(row, formats, columns, strict=True)
        ]
        for row in table.rows.itertuples(index=False)
    ]


def _text(value: Any, spec: str | None) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, pd.Timestamp):
        return format(value, spec or "%Y-%m-%d")
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Real):
        is_whole = isinstance(value, Integral) or abs(float(value)) >= 1000
        return format(value, spec or (",.0f" if is_whole else ".4g"))
    return str(value)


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
