"""Write the static site. It opens from disk or from any web server, and makes no outside request."""

from collections import defaultdict
from importlib import resources
from pathlib import Path
from typing import Any, Final

import jinja2
import pandas as pd

from epitide import __version__
from epitide.reports import wording
from epitide.reports.accuracy import accuracy_tables
from epitide.reports.charts import REGIONS_PER_FILE, write_chart_data
from epitide.reports.content import Content
from epitide.reports.overview import SPARKLINE_WEEKS, region_table
from epitide.reports.series import FORECAST_GAPS, RECENT_PROBLEM_DAYS, region_names, signal_views

# A long weekend does not make daily data old, nor does the usual week's delay in publishing weekly data.
FRESH_FOR_DAYS: Final = {"day": 4, "week": 14}


def write_site(content: Content, folder: Path) -> None:
    """Write `index.html`, `assets/` and `data/` into the folder, beside whatever it already holds."""
    views = signal_views(content)
    names = region_names(content)
    _copy_assets(folder / "assets")
    (folder / "data").mkdir(exist_ok=True)
    for number, view in enumerate(views):
        write_chart_data(view, number, folder / "data")
    is_gap = content.problems["kind"].isin(FORECAST_GAPS)
    page = _templates().get_template("index.html")
    html = page.render(
        content=content,
        age_days=(content.published_at.date() - content.newest_observation).days,
        fresh_for_days=min((FRESH_FOR_DAYS[view.period] for view in views), default=FRESH_FOR_DAYS["day"]),
        overview={
            "origin": content.origin.isoformat(),
            "regionsPerFile": REGIONS_PER_FILE,
            "views": [region_table(view, names, content.origin) for view in views],
        },
        signals=[(view.key, view.label) for view in views],
        accuracy=accuracy_tables(content.accuracy),
        gaps=_grouped(content.problems[is_gap].sort_values("kind", ascending=False, kind="stable"), names),
        run_notes=_grouped(content.problems[~is_gap & content.problems["region"].isna()], names),
    )
    (folder / "index.html").write_text(html, encoding="utf-8")


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("epitide.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters.update(
        label=wording.label,
        long_date=wording.long_date,
        number=wording.number,
        percent=wording.percent,
        ratio=wording.ratio,
    )
    templates.globals.update(
        version=__version__, sparkline_weeks=SPARKLINE_WEEKS, recent_problem_days=RECENT_PROBLEM_DAYS
    )
    return templates


def _copy_assets(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    plotly = resources.files("plotly") / "package_data" / "plotly.min.js"
    for asset in [*(resources.files("epitide.reports") / "static").iterdir(), plotly]:
        (folder / asset.name).write_bytes(asset.read_bytes())


def _grouped(problems: pd.DataFrame, names: dict[str, str]) -> list[dict[str, Any]]:
    """One entry for each distinct reason, with the regions that it concerns."""
    regions: defaultdict[tuple[str, str, str], set[str]] = defaultdict(set)
    rows = problems[["kind", "signal", "detail", "region"]].fillna("")
    for kind, signal, detail, region in rows.itertuples(index=False):
        regions[kind, signal, detail].add(region)
    return [
        {
            "kind": kind,
            "signal": signal,
            "detail": detail,
            "regions": sorted(names.get(code, code) for code in codes if code),
        }
        for (kind, signal, detail), codes in regions.items()
    ]
