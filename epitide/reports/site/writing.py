"""Write the static site. It opens from disk or from any web server, and makes no outside request."""

import inspect
import json
from functools import cache
from pathlib import Path
from typing import Any, Final

import jinja2
import pandas as pd

from epitide.reports.rendering import PLOTLY_SCRIPT, STATIC, environment
from epitide.reports.site import model_words, problem_words, wording
from epitide.reports.site.content import Content
from epitide.reports.site.messages import script_messages
from epitide.reports.site.pages import overview
from epitide.reports.site.pages.accuracy import accuracy_reports, weight_plots
from epitide.reports.site.pages.bulletin import bulletin
from epitide.reports.site.pages.data import correlation_plot, grouped_problems, learning_plots, problem_kinds
from epitide.reports.site.pages.map import write_map
from epitide.reports.site.pages.news import RECENT_DAYS, forecast_changes_since
from epitide.reports.site.pages.region import REGIONS_PER_FILE, write_chart_data
from epitide.reports.site.states import CLEAR_CHANGE_PCT
from epitide.reports.site.views import (
    FORECAST_GAPS,
    RECENT_PROBLEM_DAYS,
    SignalView,
    calendar_label,
    region_names,
    signal_views,
    strata_view,
)
from epitide.strata import region_of
from epitide.translation import language
from epitide.vocabulary import MONTHLY_PROJECTION_DAYS, PROJECTION_DAYS

PAGES: Final = ("index", "region", "accuracy", "data", "briefing")
# A long weekend does not make daily data old, nor does the usual week's delay in publishing weekly data.
FRESH_FOR_DAYS: Final = {"day": 4, "week": 14, "month": 62}


def write_site(content: Content, folder: Path) -> None:
    """Write the pages, `assets/` and `data/` into the folder, beside whatever it already holds."""
    (folder / "assets").mkdir(parents=True, exist_ok=True)
    for asset in [*STATIC.iterdir(), PLOTLY_SCRIPT]:
        (folder / "assets" / asset.name).write_bytes(asset.read_bytes())
    (folder / "data").mkdir(exist_ok=True)
    (folder / "assets" / "messages.js").write_text(f"const MESSAGES = {json.dumps(script_messages())};\n")
    (folder / "data" / "publication.js").write_text(f'siteData["publication"]={json.dumps(content.publication)};\n')
    summaries, views = [], []
    for view in (of_totals := signal_views(content)):
        summary, changes = _write_data(view, folder / "data")
        summaries.append((summary, changes))
        views.append(overview.describe_view(summary))
        if strata := strata_view(view, len(of_totals) + view.number):
            views[-1]["strata"] = overview.describe_view(_write_data(strata, folder / "data")[0])
    write_map(content.boundaries, of_totals, folder / "data")
    names, problems, previous = region_names(content), content.problems, content.previous
    is_gap = problems["kind"].isin(FORECAST_GAPS)
    reports = accuracy_reports(content)
    front = bulletin(content, summaries, reports, _templates(), folder / "data")
    signals = dict.fromkeys([*(view.name for view in of_totals), *(report.signal for report in reports)])
    shown: dict[str, Any] = {
        "content": content,
        "language": language().replace("_", "-"),
        "names": names,
        "age_days": (content.published_at.date() - content.newest_observation).days,
        "fresh_for_days": FRESH_FOR_DAYS[content.period],
        "site": {
            "publication": content.publication,
            "origin": content.origin.isoformat(),
            "simulated": content.simulated,
            "regionsPerFile": REGIONS_PER_FILE,
            "projectionDays": {"day": PROJECTION_DAYS, "week": PROJECTION_DAYS, "month": MONTHLY_PROJECTION_DAYS},
            "previous": previous and {"origin": previous.origin.isoformat(), "models": list(previous.model_changes)},
            "views": [views[summary.view.number] for summary in front["summaries"]],
        },
        **front,
        "reports": reports,
        "weight_plots": {signal: weight_plots(content.weights, signal) for signal in signals},
        "gaps": grouped_problems(problems[is_gap].sort_values("kind", ascending=False, kind="stable"), names),
        "gap_regions": problems["region"][is_gap].dropna().map(region_of).nunique(),
        "run_notes": grouped_problems(problems[~is_gap & problems["region"].isna()], names),
        "problem_kinds": problem_kinds(problems),
        "correlation_plots": [correlation_plot(one, names.get(one.region, one.region)) for one in content.diagnoses],
        "learning": [(fit, learning_plots(fit, names)) for fit in content.fits if fit.learned],
    }
    for page in PAGES:
        html = _templates().get_template(f"{page}.html").render(shown, page=page)
        (folder / f"{page}.html").write_text(html, encoding="utf-8")


def _write_data(view: SignalView, folder: Path) -> tuple[overview.RegionSummary, pd.DataFrame | None]:
    """Return the view's summary, and how its forecasts have changed."""
    summary, previous = overview.summarise_regions(view), view.content.previous
    changes = forecast_changes_since(summary, previous) if previous else None
    overview.write_region_table(summary, folder)
    write_chart_data(summary, changes, folder)
    return summary, changes


def load_templates() -> None:
    """For a caller with time to spare before it publishes."""
    for template in _templates().list_templates(filter_func=lambda name: name != "study.html"):
        _templates().get_template(template)


@cache
def _templates() -> jinja2.Environment:
    templates = environment()
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    for name, function in inspect.getmembers(wording, inspect.isfunction):
        templates.filters[name] = function
    templates.filters.update(calendar_label=calendar_label)
    templates.filters.update(describe_model=model_words.describe, problem_title=problem_words.title)
    templates.globals.update(
        explain=problem_words.explain,
        recent_problem_days=RECENT_PROBLEM_DAYS,
        recent_days=RECENT_DAYS,
        clear_change_pct=CLEAR_CHANGE_PCT,
    )
    return templates
