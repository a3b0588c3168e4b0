"""Time the site for a large simulated workspace: building it, and opening its overview and map in Chromium.

python benchmarks/site.py [--regions 3340] [--data DIR] [--out DIR]
"""

import argparse
import dataclasses
import datetime as dt
import json
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from epitide import tables
from epitide.config.estimates import TrendSettings
from epitide.models.detection.trend import estimate_trends, rt_history
from epitide.models.evaluation.scores import score_forecasts, summarise_scores
from epitide.models.simulation.land import invent_boundaries
from epitide.panel import Panel, week_end_of
from epitide.pipeline.publication.history import recent_values
from epitide.pipeline.publication.leaderboards import leaderboards
from epitide.reports.site.boundaries import Boundaries
from epitide.reports.site.content import Content, Previous, RtBand
from epitide.reports.site.writing import write_site
from epitide.sources.boundaries.outlines import outlines_of
from epitide.sources.boundaries.reading import read_shapes
from epitide.vocabulary import QUANTILE_COLUMNS, QUANTILE_LEVELS

ORIGIN = dt.date(2023, 3, 8)
DAYS = 1140
MODELS = ("ensemble", "baseline", "arima", "pooled", "renewal")
EARLIER_WEEKS = 8
PROBLEMS_A_SERIES = 5
IS_USABLE = "document.querySelector('#region-table tbody tr') && document.querySelector('#map-classes path')"


def simulated_panel(regions: int) -> Panel:
    random = np.random.default_rng(0)
    population = random.lognormal(10.3, 1.4, regions).round()
    cases = population[:, None] / 5000 * np.exp(np.sin(np.arange(DAYS) / 30 + random.uniform(0, 7, (regions, 1))))
    return Panel.from_counts(
        {"cases": random.poisson(cases), "deaths": random.poisson(cases / 80)}, ORIGIN, "day", population
    )


def forecasts_from(panel: Panel, days_back: int, models: tuple[str, ...], periods: tuple[str, ...]) -> pd.DataFrame:
    origin, parts = np.array([ORIGIN], dtype="datetime64[D]") - days_back, []
    targets = {"week": week_end_of(origin, 5) + 7 * np.arange(4), "day": origin + np.arange(28)}
    for period in periods:
        rows, steps = np.indices((len(panel.regions), len(targets[period]))).reshape(2, -1)
        keys = {"region": pd.array(panel.regions, dtype="str").take(rows), "target_date": targets[period][steps]}
        for name, signal in panel.signals.items():
            level = signal.values[:, : DAYS - days_back][:, -7:].sum(axis=1)[rows] / (7 if period == "day" else 1)
            quantiles = (level[:, None] * np.exp(np.array(QUANTILE_LEVELS) - 0.5)).astype("float32")
            part = pd.DataFrame(quantiles, columns=QUANTILE_COLUMNS).assign(**keys, horizon=steps + 1, naive_mse=1.0)
            part = part.assign(signal=name, period=period, origin_date=origin[0])
            parts += [part.assign(model=model) for model in models]
    return tables.conform(pd.concat(parts, ignore_index=True), tables.FORECASTS)


def simulated_scores(panel: Panel) -> pd.DataFrame:
    made = pd.concat([forecasts_from(panel, 7 * weeks, MODELS, ("week",)) for weeks in range(5, 9)], ignore_index=True)
    observed = np.random.default_rng(1).poisson(made["q500"])
    return score_forecasts(made.assign(observed=observed, mode="live", revised=False))


def simulated_content(panel: Panel, scores: pd.DataFrame) -> Content:
    """All but the leaderboards, whose making is timed."""
    settings = TrendSettings()
    series = pd.MultiIndex.from_product([panel.regions, panel.signals], names=["region", "signal"]).to_frame(
        index=False
    )
    dates = pd.DataFrame({"date": pd.date_range(end=ORIGIN, periods=PROBLEMS_A_SERIES, freq="90D")})
    events = series.merge(dates, how="cross")
    waves = tables.conform(events.assign(wave=1, status="confirmed", start_date=events["date"]), tables.WAVES)
    trends, recent = estimate_trends(panel, settings), recent_values([panel], ORIGIN)
    rt = {name: rt_history(panel, name, settings, 112) for name in panel.signals}
    earlier = [forecasts_from(panel, 7 * weeks, MODELS[:1], ("week",)) for weeks in range(1, EARLIER_WEEKS + 1)]
    regions = pd.DataFrame({"region": panel.regions, "name": [f"Simulated county {code}" for code in panel.regions]})
    return Content(
        title="Simulated counties",
        origin=ORIGIN,
        mode="live",
        revised=False,
        simulated=True,
        published_at=dt.datetime.now(dt.UTC),
        newest_observation=ORIGIN - dt.timedelta(days=1),
        credits=[],
        panels=[panel],
        regions=tables.conform(regions, tables.REGIONS),
        forecasts=forecasts_from(panel, 0, MODELS, ("day", "week")),
        waves=waves,
        accuracy=summarise_scores(scores.head(20_000), ["signal", "period", "mode", "revised"]),
        accuracy_days=84,
        problems=tables.conform(events.assign(kind="backlog", detail="A simulated backlog. " * 5), tables.PROBLEMS),
        downloads={},
        trends=trends,
        rt={(0, name): RtBand(one.dates, np.stack([one.mid, one.low, one.high], axis=1)) for name, one in rt.items()},
        earlier=pd.concat(earlier).assign(mode="live"),
        previous=Previous(ORIGIN - dt.timedelta(days=7), earlier[0], recent, trends, waves, None),
    )


def boundaries_of(regions: list[str], data: Path | None) -> Boundaries:
    """The US counties, given to the regions in order, or else a simulated island."""
    if data:
        shapes = read_shapes((data / "examples" / "us-10m.topo.json").read_bytes(), "us-10m")["counties"]
    else:
        shapes = read_shapes(json.dumps(invent_boundaries(regions)).encode(), "The island")[""]
    drawn = outlines_of(shapes[: len(regions)])
    placed, unmatched = regions[: len(shapes)], regions[len(shapes) :]
    return Boundaries(placed, unmatched, drawn.paths, drawn.centres, insets=drawn.insets, size=drawn.size)


@contextmanager
def timed(what: str) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    print(f"{what}: {time.process_time() - cpu:.1f} s of CPU, {time.perf_counter() - wall:.1f} s on the clock")


def time_opening(page_file: Path, chromium: str) -> None:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"]).new_page()
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})
        page.goto(page_file.as_uri(), wait_until="commit")
        ready = page.wait_for_function(f"{IS_USABLE} && performance.now()")
        metrics = {one["name"]: one["value"] for one in session.send("Performance.getMetrics")["metrics"]}
        cpu, wall = metrics["TaskDuration"], ready.json_value() / 1000
        print(f"Overview and map usable: {cpu:.2f} s of the page's CPU, {wall:.2f} s on the clock")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regions", type=int, default=3340)
    parser.add_argument("--data", type=Path, help="The folder of real files, for the US counties' shapes.")
    parser.add_argument("--out", type=Path, help="Keep the site in this folder.")
    arguments = parser.parse_args()
    panel = simulated_panel(arguments.regions)
    scores = simulated_scores(panel)
    content = simulated_content(panel, scores)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.out or Path(scratch)).resolve()
        with timed(f"Leaderboards from {len(scores):,} scores"):
            content = dataclasses.replace(content, leaderboards=leaderboards(scores, [panel]))
        with timed("Reading and simplifying the boundaries, which is done once"):
            content = dataclasses.replace(content, boundaries=boundaries_of(list(panel.regions), arguments.data))
        with timed(f"Pages and data for {arguments.regions:,} regions"):
            write_site(content, folder)
        at_first = ("index.html", "data/table-0.js", "data/shapes.js", "data/map-0.js")
        first = sum((folder / name).stat().st_size for name in at_first)
        whole = sum(path.stat().st_size for path in folder.rglob("*.*"))
        print(f"Size: {whole / 1e6:.0f} MB, of which the overview, its table and its map are {first / 1e6:.2f} MB")
        if chromium := shutil.which("chromium"):
            time_opening(folder / "index.html", chromium)


if __name__ == "__main__":
    main()
