"""Building the pages' `Content`. Nothing here decides a publication's name, so a rerun never makes a second one."""

import datetime as dt
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Final

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from epitide import tables
from epitide.config.catalog import title_of
from epitide.errors import EpitideError, InputError
from epitide.models.ensemble.probabilities import CROSSINGS
from epitide.models.evaluation.diagnostics import SIGNIFICANCE, diagnose
from epitide.models.execution.fitting import from_bytes
from epitide.panel import Panel
from epitide.pipeline.indicators import RT_WEEKS, indicators_of
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.publication.downloads import cut_files
from epitide.pipeline.publication.history import DRAWN_WEEKS, DRAWN_WEEKS_OF_MONTHS
from epitide.pipeline.publication.leaderboards import leaderboards
from epitide.pipeline.publication.manifest import PublicTables
from epitide.problems import ProblemKind
from epitide.reports.site.boundaries import Boundaries
from epitide.reports.site.content import Content, Fit, Previous, RtBand, SeriesDiagnosis, Source
from epitide.reports.site.pages.news import RECENT, RECENT_DAYS
from epitide.reports.site.small_counts import TREND_WEEKS
from epitide.reports.site.wording import listed, percent, signal_label
from epitide.storage import publications
from epitide.storage.database.connection import Database, open_store
from epitide.storage.database.snapshot import SNAPSHOT_NAME
from epitide.storage.effects import read_effects
from epitide.storage.fits import model_file
from epitide.storage.forecasts import ensemble_forecasts
from epitide.storage.observations.reading import newest_dates, revision_counts
from epitide.storage.problems import read_problems
from epitide.strata import ALL, join_keys, stratum_of
from epitide.tables import PROJECTIONS
from epitide.translation import N_, _, is_english, translations
from epitide.vocabulary import BASELINE, ENSEMBLE, PERIOD_DAYS, Period
from epitide.workspace import Workspace

_NOTABLE_WEIGHT: Final = 0.05

DIAGNOSES_NAME: Final = "diagnostics.json"
_RENEWED_AFTER_DAYS: Final = 7
_DIAGNOSED_PERIODS: Final = {"day": 182, "week": 156, "month": 120}
_FEWEST_PERIODS: Final = {"day": 120, "week": 52, "month": 48}
_LEARNED: Final = {"joint_lstm": ("clustering", "attributions", "teams"), "stacked_lstm": ("networks",)}


def site_content(
    data: KnownData,
    public: PublicTables,
    folder: Path,
    published_at: dt.datetime,
    accuracy_days: int,
    boundaries: Boundaries | None,
) -> Content:
    """The diagnostics are also written into `folder`, from where the next publication takes them."""
    workspace, manifest, tables, small = data.workspace, public.manifest, public.tables, public.small_counts
    fits = fits_in_use(workspace, manifest)
    periods = [panel.period for panel in data.panels if panel.forecast_signals]
    period: Period = min(periods, key=lambda one: PERIOD_DAYS[one]) if periods else "day"
    with open_store(workspace) as db:
        before = _previous_folder(db, data)
        previous = _read_previous(db, before, data, public) if before else None
        sources = _sources(db, data, public)
        effects = read_effects(db, [batch["batch"] for batch in manifest["models"]])
    since = pd.Timestamp(data.vantage.origin) - pd.Timedelta(
        weeks=DRAWN_WEEKS_OF_MONTHS if period == "month" else DRAWN_WEEKS
    )
    earlier = public.earlier[public.earlier["origin_date"] >= since]
    return Content(
        title=title_of(workspace.config) if is_english() else workspace.config.title or _("Epidemic forecast"),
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
        downloads={name: [f"{name}.csv", f"{name}.parquet"] for name in tables} | {"all": [SNAPSHOT_NAME]},
        cut_files=list(cut_files(tables)),
        publication=manifest["publication"],
        period=period,
        stale=manifest["stale"],
        caveats={model: translations().gettext(caveat) for model, caveat in manifest["caveats"].items()},
        trends=tables["trends"],
        outbreaks=tables["outbreaks"],
        projections={name: tables[name] for name in PROJECTIONS if name in tables},
        seasons={name: tables[name] for name in ("seasons", "peaks", "season_summaries")},
        trend_settings=workspace.config.trend,
        rt=_rt_bands(data, public),
        crossings=tables["crossings"] if workspace.config.thresholds else None,
        rises=tables["rises"],
        earlier=small.drawn_forecasts(earlier),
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
        boundaries=boundaries,
        effects=small.blanked(effects, ["without"]),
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
            max((date for of, *_keys, date in newest if of == name), default=None),
            delivered.get(name),
            *revisions.get(name, (0, 0)),
            is_missed=_is_missed(db, data, name),
        )
        for name, source in data.catalog.sources.items()
    ]


def _is_missed(db: Database, data: KnownData, name: str) -> bool:
    source = data.catalog.sources[name]
    is_needed = not source.optional or any(signal in data.catalog.forecast_signals for signal in source.signals)
    return is_needed and any(one.kind == ProblemKind.SOURCE_UNAVAILABLE for one in read_problems(db, "fetch", [name]))


def _rt_bands(data: KnownData, public: PublicTables) -> dict[tuple[int, str], RtBand]:
    """Rt is a ratio of counts, so a series with any that are hidden has none. Its daily steps would show the days."""
    bands = {}
    for (at, name), found in indicators_of(data).rt.items():
        if len(found.dates):
            shown, values = public.panels[at], np.stack([found.mid, found.low, found.high], axis=1)
            values[public.small_counts.has_small(shown, name, RT_WEEKS + TREND_WEEKS)] = np.nan
            kept = np.isin(found.dates, shown.dates)
            bands[at, name] = RtBand(found.dates[kept], values[:, :, kept])
    return bands


def _previous_folder(db: Database, data: KnownData) -> Path | None:
    """The last one shown of an earlier origin, so a second run of one morning still compares with yesterday."""
    ledger = publications.list_publications(db, data.workspace)
    found = publications.shown_before([one for one in ledger if one.origin_date < data.vantage.origin], None)
    return data.workspace.published / found.publication if found else None


def _read_previous(db: Database, folder: Path, data: KnownData, public: PublicTables) -> Previous | None:
    """None if its files are gone or damaged, which must not stop today's publication."""
    schemas = {"recent": RECENT, "trends": tables.TRENDS, "waves": tables.WAVES, "crossings": CROSSINGS}
    try:
        manifest = publications.read_manifest(folder)
        read = {
            name: tables.conform(join_keys(pd.read_parquet(folder / f"{name}.parquet")), kind)
            for name, kind in schemas.items()
        }
    except (OSError, ValueError):
        return None
    if manifest is None:
        return None
    origin = dt.date.fromisoformat(manifest["origin_date"])
    made = ensemble_forecasts(db, [batch["batch"] for batch in manifest["models"]], [*tables.TARGET_KEY, "q500"])
    medians = made[(made["period"] != "day") | (made["target_date"] < pd.Timestamp(data.vantage.origin))]
    changes = _model_changes(manifest, public.manifest) + _weight_changes(public.tables["weights"], origin)
    return Previous(origin, public.small_counts.drawn_forecasts(medians), **read, model_changes=changes)


def _model_changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    then, now = (
        {fit["model"]: fit for fit in manifest["models"][-1]["fits"] if fit["model"] not in (BASELINE, ENSEMBLE)}
        for manifest in (before, after)
    )
    both = [model for model in now if model in then]
    groups = {
        N_("Added: {models}."): [model for model in now if model not in then],
        N_("No longer used: {models}."): [model for model in then if model not in now],
        N_("New settings: {models}."): [model for model in both if now[model]["settings"] != then[model]["settings"]],
        N_("Fitted afresh: {models}."): [one for one in both if now[one]["trained_on"] != then[one]["trained_on"]],
    }
    return [_(message, models=listed(models, len(models))) for message, models in groups.items() if models]


def _weight_changes(weights: pd.DataFrame, origin: dt.date) -> list[str]:
    """The largest shift, if it is worth a mention."""
    then, now = (
        weights[weights["origin_date"] == day].groupby(["signal", "model"])["weight"].mean()
        for day in (pd.Timestamp(origin), weights["origin_date"].max())
    )
    shifts = pd.DataFrame({"then": then, "now": now, "shift": (now - then).abs()}).reset_index()
    return [
        _(
            "The weight of {model} for {signal} went from {before} to {after}.",
            model=row["model"],
            signal=signal_label(row["signal"]),
            before=percent(100 * row["then"]),
            after=percent(100 * row["now"]),
        )
        for row in shifts[shifts["shift"] >= _NOTABLE_WEIGHT].nlargest(1, "shift").to_dict("records")
    ]


def fits_in_use(workspace: Workspace, manifest: Mapping[str, Any]) -> list[Fit]:
    return [
        Fit(
            fit["model"],
            fit["calendar"],
            fit["version"],
            dt.date.fromisoformat(fit["trained_on"]),
            fit["reason"],
            _learned(workspace, fit["model"], fit["version"]),
        )
        for fit in manifest["models"][-1].get("fits", [])
    ]


def _learned(workspace: Workspace, model: str, version: str) -> dict[str, Any]:
    if model in _LEARNED:
        with suppress(OSError, EpitideError):  # Old model files are pruned, and their forecasts can still be published.
            values = from_bytes(model_file(workspace, model, version).read_bytes()).values
            return {key: values[key] for key in _LEARNED[model] if key in values}
    return {}


def weekly_diagnoses(data: KnownData, previous: Path | None, folder: Path) -> list[SeriesDiagnosis]:
    """They change slowly and statsmodels takes seconds to load, so the previous publication's serve for a week."""
    wanted, origin = data.workspace.config.publishing.diagnosed_series, data.vantage.origin
    found = _kept(previous) if previous else []
    if len(found) != wanted or any((origin - one.made_on).days >= _RENEWED_AFTER_DAYS for one in found):
        found = [one for panel in data.panels for one in _largest_diagnosed(panel, wanted)][:wanted]
    if found:
        text = json.dumps([asdict(one) for one in found], default=str)
        (folder / DIAGNOSES_NAME).write_text(text + "\n", encoding="utf-8")
    return found


def _kept(folder: Path) -> list[SeriesDiagnosis]:
    try:
        return TypeAdapter(list[SeriesDiagnosis]).validate_json((folder / DIAGNOSES_NAME).read_bytes())
    except (OSError, ValueError):
        return []


def _largest_diagnosed(panel: Panel, wanted: int) -> list[SeriesDiagnosis]:
    found = []
    for name in panel.forecast_signals[:1]:
        values = panel.signals[name].values[:, -_DIAGNOSED_PERIODS[panel.period] :].astype(float, copy=False)
        rows = np.flatnonzero(
            panel.signals[name].forecast & (np.isfinite(values).sum(axis=1) >= _FEWEST_PERIODS[panel.period])
        )
        rows = rows[[stratum_of(panel.regions[row]) == ALL for row in rows]]
        for row in rows[np.argsort(-values.sum(axis=1, where=~np.isnan(values))[rows], kind="stable")][:wanted]:
            with suppress(InputError):  # A constant series has nothing to diagnose.
                one = diagnose(values[row], 7 if panel.period == "day" else None)
                found.append(
                    SeriesDiagnosis(
                        region=panel.regions[row],
                        signal=name,
                        period=panel.period,
                        made_on=panel.origin,
                        stationary=one.adf_p <= SIGNIFICANCE,
                        adf_p=round(one.adf_p, 3),
                        differences=one.differences + one.seasonal_differences,
                        season_strength=round(one.season.strength, 2) if one.season else None,
                        acf=one.correlations["acf"].round(3).tolist(),
                        pacf=one.correlations["pacf"].round(3).tolist(),
                        bound=round(float(one.correlations["bound"].iloc[0]), 3),
                    )
                )
    return found
