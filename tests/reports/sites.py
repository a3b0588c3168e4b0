"""Content made by hand, and a reader for the site that it gives."""

import dataclasses
import datetime as dt
import json
import re
from html import unescape

import numpy as np
import pandas as pd

from epitide import tables
from epitide.panel import week_end_of
from epitide.reports.site.content import Content
from epitide.reports.site.drawing import read_script
from epitide.vocabulary import QUANTILE_COLUMNS, QUANTILE_LEVELS

ORIGIN = dt.date(2024, 3, 6)  # A Wednesday.
AWKWARD_NAMES = ["<script>alert(1)</script>", "../x", "O'Brien", "Côte d’Ivoire", "=1+1"]


def forecasts_of(panel, models=("ensemble", "baseline")):
    """The quantile at level p is 1000 p, plus the region's row, plus 100 for each step after the first."""
    origin = np.array([panel.origin], dtype="datetime64[D]")
    daily = panel.period == "day"
    targets = {"week": (week_end_of(origin, 5) if daily else panel.dates[-1:] + 7) + 7 * np.arange(4)}
    if daily:
        targets["day"] = origin + np.arange(28)
    parts = []
    for period, dates in targets.items():
        keys = [models, panel.forecast_signals, range(len(panel.regions)), range(len(dates))]
        part = pd.MultiIndex.from_product(keys, names=["model", "signal", "row", "step"]).to_frame(index=False)
        part[QUANTILE_COLUMNS] = (part.row + 100 * part.step).to_numpy()[:, None] + 1000 * np.array(QUANTILE_LEVELS)
        regions = np.array(panel.regions)[part.row]
        parts.append(part.assign(region=regions, target_date=dates[part.step], period=period, horizon=part.step + 1))
    return tables.conform(pd.concat(parts).assign(origin_date=origin[0]), tables.FORECASTS)


def content_of(*panels, **changes):
    content = Content(
        title="Morning forecast",
        origin=ORIGIN,
        mode="live",
        revised=False,
        simulated=False,
        published_at=dt.datetime(2024, 3, 6, 7, tzinfo=dt.UTC),
        newest_observation=dt.date(2024, 3, 5),
        credits=["Ministry of Health, CC BY 4.0"],
        panels=panels,
        regions=tables.empty(tables.REGIONS),
        forecasts=pd.concat([tables.empty(tables.FORECASTS), *map(forecasts_of, panels)]),
        waves=tables.empty(tables.WAVES),
        accuracy=pd.DataFrame(),
        accuracy_days=90,
        problems=tables.empty(tables.PROBLEMS),
        downloads={"forecasts": ["forecasts.csv"]},
    )
    return dataclasses.replace(content, **changes)


def scores(**changes):
    return {
        "signal": "cases",
        "period": "week",
        "mode": "live",
        "revised": False,
        "model": "ensemble",
        "forecasts": 40,
        "wis": 12.34,
        "wis_log": 0.2,
        "relative_wis": 0.8,
        "relative_wis_log": 0.7,
        "coverage_50": 0.45,
        "coverage_95": 0.9,
        "mae": 20.0,
        "rmse": 1234.5,
        "mape_pct": 15.0,
        "bias": -3.0,
        "rmsse": 1.5,
        "mape_undefined": 0,
        "rmsse_undefined": 0,
        **changes,
    }


def with_signal(panel, **changes):
    return dataclasses.replace(panel, signals={"cases": dataclasses.replace(panel.signals["cases"], **changes)})


def text_of(html):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", re.sub(r"</?(?:a|b|bdi|strong)\b[^>]*>", "", html))).split())


class Site:
    def __init__(self, folder):
        self.folder = folder
        self.html = self.page("index")

    def page(self, name):
        return (self.folder / f"{name}.html").read_text(encoding="utf-8")

    def text(self, name="index"):
        return text_of(re.sub(r"<script.*?</script>", "", self.page(name)))

    @property
    def views(self):
        return json.loads(re.search(r'id="site">(.*?)</script>', self.html)[1])["views"]

    @property
    def columns(self):
        return self.data("table-0")

    def section(self, name, page="index"):
        return text_of(re.search(rf'<section id="{name}">(.*?)</section>', self.page(page), re.DOTALL)[1])

    def data(self, name="0-0"):
        return read_script(self.folder / "data", name)


def trends_of(**verdicts):
    rows = pd.DataFrame({"region": list(verdicts), "verdict": list(verdicts.values())})
    return tables.conform(rows.assign(signal="cases", doubling_days=12.0), tables.TRENDS)


def weekly_scores(panel, wis_by_model, weeks=3):
    """Scores of one week ahead from each of the last `weeks`, the same in every region."""
    keys = [wis_by_model, panel.forecast_signals, panel.regions, pd.date_range(end=ORIGIN, periods=weeks, freq="7D")]
    rows = pd.MultiIndex.from_product(keys, names=["model", "signal", "region", "origin_date"]).to_frame(index=False)
    wis = rows["model"].map(wis_by_model).astype(float)
    rows = rows.assign(target_date=rows["origin_date"] + pd.Timedelta(days=3), horizon=1, mode="live", revised=False)
    return rows.assign(wis=wis, wis_log=wis / 10, covered_50=0.0, covered_95=1.0, error=wis, observed=100.0)
