"""Building the pages' `Content`. Nothing here decides a publication's name, so a rerun never makes a second one."""

import datetime as dt
from pathlib import Path
from typing import Final

import numpy as np

from epitide.config.catalog import title_of
from epitide.models.detection.trend import rt_history
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.publication.diagnostics import fits_in_use, weekly_diagnoses
from epitide.pipeline.publication.leaderboards import leaderboards
from epitide.pipeline.publication.previous import previous_folder, read_previous
from epitide.pipeline.publication.tables import PublicTables
from epitide.reports.site.content import Content, RtBand, Source
from epitide.reports.site.pages.forecast_changes import RECENT_DAYS
from epitide.reports.site.small_counts import TREND_WEEKS
from epitide.storage.database.connection import Database, open_store
from epitide.storage.forecasts import earlier_weeks
from epitide.storage.observations.reading import newest_dates, revision_counts

_EARLIER_WEEKS: Final = 8
_RT_WEEKS: Final = 16


def site_content(
    data: KnownData, public: PublicTables, folder: Path, published_at: dt.datetime, accuracy_days: int
) -> Content:
    """The diagnostics are also written into `folder`, from where the next publication takes them."""
    workspace, manifest, tables, small = data.workspace, public.manifest, public.tables, public.small_counts
    fits = fits_in_use(workspace, manifest)
    with open_store(workspace) as db:
        before = previous_folder(db, data)
        previous = read_previous(db, before, data, public) if before else None
        earlier = earlier_weeks(db, data.vantage, _EARLIER_WEEKS)
        sources = _sources(db, data, public)
    return Content(
        title=title_of(workspace.config),
        origin=data.vantage.origin,
        mode=manifest["mode"],
        revised=manifest["revised"],
        simulated=manifest["simulated"],
        published_at=published_at,
        newest_observation=data.newest_observation,
        credits=list(dict.fromkeys(source.credit for source in sources if source.credit and source.delivered)),
        panels=public.panels,
        regions=data.regions,
        forecasts=public.forecasts,
        waves=tables["waves"],
        accuracy=tables["accuracy"],
        accuracy_days=accuracy_days,
        problems=tables["problems"],
        downloads={name: [f"{name}.csv", f"{name}.parquet"] for name in tables},
        period=min((panel.period for panel in data.panels if panel.forecast_signals), default="day"),
        stale=manifest["stale"],
        caveats=manifest["caveats"],
        trends=tables["trends"],
        trend_settings=workspace.config.trend,
        rt=_rt_bands(data, public),
        crossings=tables["crossings"] if workspace.config.thresholds else None,
        rises=tables["rises"],
        earlier=small.stood_in(earlier, ["q500", "q025", "q975"]),
        previous=previous,
        leaderboards=leaderboards(public.scores, data.panels),
        weights=tables["weights"],
        sources=sources,
        overrides=[
            override.model_copy(
                update={"reason": small.in_text(override.reason)} | ({"value": None} if small.below else {})
            )
            for override in data.overrides
        ],
        fits=fits,
        diagnoses=weekly_diagnoses(data, before, folder),
        small_counts=small,
    )


def _sources(db: Database, data: KnownData, public: PublicTables) -> list[Source]:
    newest = newest_dates(db, data.catalog.sources, data.vantage)
    revisions = revision_counts(db, data.vantage, RECENT_DAYS)
    delivered = {delivery["source"]: delivery["as_of"] for delivery in public.manifest["deliveries"]}
    return [
        Source(
            name,
            source.credit,
            list(source.signals),
            max((date for of, _, _, date in newest if of == name), default=None),
            delivered.get(name),
            *revisions.get(name, (0, 0)),
        )
        for name, source in data.catalog.sources.items()
    ]


def _rt_bands(data: KnownData, public: PublicTables) -> dict[tuple[int, str], RtBand]:
    """Rt is a ratio of counts, so a series with any that are hidden has none. Its daily steps would show the days."""
    bands = {}
    for at, (panel, shown) in enumerate(zip(data.panels, public.panels, strict=True)):
        for name in (name for name in panel.forecast_signals if panel.signals[name].kind == "count"):
            found = rt_history(panel, name, data.workspace.config.trend, 7 * _RT_WEEKS // panel.period_days)
            values = np.stack([found.mid, found.low, found.high], axis=1)
            values[public.small_counts.has_small(shown, name, _RT_WEEKS + TREND_WEEKS)] = np.nan
            kept = np.isin(found.dates, shown.dates)
            bands[at, name] = RtBand(found.dates[kept], values[:, :, kept])
    return bands
