"""One origin's waves, and its alerts: outbreaks, new waves and likely crossings."""

import datetime as dt
from collections.abc import Sequence
from functools import partial

import pandas as pd

from epitide import tables
from epitide.config.estimates import WaveSettings
from epitide.config.schema import Config
from epitide.errors import EpitideError
from epitide.fingerprint import digest
from epitide.models.detection.waves import status_changes, update_waves
from epitide.models.ensemble.probabilities import rise_probabilities, threshold_crossings
from epitide.models.execution.workers import Workers
from epitide.panel import Panel
from epitide.pipeline.indicators import indicators_of
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.outbreaks import outbreak_notices
from epitide.problems import Problem, ProblemKind
from epitide.quality.prepare import Prepared
from epitide.reports.site.content import Content
from epitide.reports.site.pages.overview import summarise_regions
from epitide.reports.site.views import signal_views, strata_view
from epitide.reports.site.weeks import latest_weeks
from epitide.storage.database.connection import open_store
from epitide.storage.forecasts import ensemble_forecasts
from epitide.storage.notifications import Notice
from epitide.storage.problems import replace_problems
from epitide.storage.waves import add_waves, read_followed_waves, read_wave_news, read_waves


class DetectionError(EpitideError):
    """It is already stored as a problem, so a run can go on to forecast."""


def detect_waves(data: KnownData, is_trial: bool = False) -> pd.DataFrame:
    """Carry the waves forward, store them with their changes of status, and return them.

    A rerun goes on from its own result, so it stores an event only if new data changes a status. A replay of an earlier
    origin goes on from what was known then, and stores no event. Nor does a trial, whose waves only trials see.
    """
    vantage = data.vantage
    with open_store(data.workspace) as db:
        followed = None if is_trial else read_followed_waves(db, vantage)
        previous = read_waves(db, vantage.origin, vantage.known_on, is_trial) if followed is None else followed
    try:
        waves = find_waves(data, previous)
        events = None if followed is None else status_changes(followed, waves, vantage)
    except Exception as error:  # The forecasts do not need the waves, and must not be lost with them.
        detail = f"Wave detection failed ({type(error).__name__}: {error}), so the waves are those last found."
        with open_store(data.workspace) as db:
            failure = Problem(ProblemKind.DETECTION_FAILED, detail, date=vantage.origin)
            replace_problems(db, "waves", vantage.origin, [failure])
        raise DetectionError(detail) from error
    with open_store(data.workspace) as db:
        add_waves(db, vantage, waves, events, is_trial)
        if not is_trial:
            replace_problems(db, "waves", vantage.origin, [])
    return waves


def find_waves(data: Prepared, previous: pd.DataFrame) -> pd.DataFrame:
    waves = tables.empty(tables.WAVES)
    for panel in data.panels:
        found = _waves_by_partition(panel, previous, data.config)
        # A watched covariate is copied into every panel, and must have one set of waves.
        waves = pd.concat([waves, found[~tables.series_of(found).isin(tables.series_of(waves))]], ignore_index=True)
    return waves


def _waves_by_partition(panel: Panel, previous: pd.DataFrame, config: Config) -> pd.DataFrame:
    """By signal, and then in the order of the regions."""
    row = pd.Index(panel.regions).get_indexer(pd.Index(previous["region"]))
    parts = Workers.of(config.training).map_partitions(
        partial(_waves_of, settings=config.waves),
        lambda rows: (panel.take(rows), previous[(row >= rows.start) & (row < rows.stop)]),
        len(panel.regions),
    )
    places = {name: place for place, name in enumerate(panel.signals)}
    return pd.concat(parts).sort_values("signal", key=lambda names: names.map(places), kind="stable")


def _waves_of(partition: tuple[Panel, pd.DataFrame], settings: WaveSettings) -> pd.DataFrame:
    return update_waves(*partition, settings)


def describe_waves(waves: pd.DataFrame) -> str:
    counts = [f"{count:,} {str(status).replace('_', ' ')}" for status, count in waves["status"].value_counts().items()]
    return f"Waves: {', '.join(counts) or 'none'}."


def alerts(data: KnownData, batches: Sequence[int]) -> list[Notice]:
    return [*outbreak_notices(data), *_wave_notices(data, batches), *_crossing_notices(data, batches)]


def new_waves(data: KnownData) -> pd.DataFrame:
    """The waves that have opened since the last earlier publication, with their newest status."""
    with open_store(data.workspace) as db:
        news = read_wave_news(db, data.vantage.origin)
    is_open = news["status"].isin(["provisional", "confirmed"])
    opened = is_open & news["previous_status"].isna()
    waves = news.assign(opened=opened).groupby(["region", "signal", "wave"])
    return news[waves["opened"].transform("any") & (news["event"] == waves["event"].transform("max")) & is_open]


def _wave_notices(data: KnownData, batches: Sequence[int]) -> list[Notice]:
    names, waves = data.region_names(), new_waves(data)
    trends = _trend_sentences(data, batches) if len(waves) else {}
    return [
        Notice(
            f"wave {digest(wave['region'], wave['signal'])} {wave['wave']}",
            "a new wave",
            f"{names.get(wave['region'], wave['region'])}: a wave of {wave['signal']} began about "
            f"{wave['start_date']:%Y-%m-%d}, and is {wave['status']}."
            + trends.get((wave["region"], wave["signal"]), ""),
            is_alert=True,
        )
        for wave in waves.to_dict("records")
    ]


def _trend_sentences(data: KnownData, batches: Sequence[int]) -> dict[tuple[str, str], str]:
    """By region and signal, in the pages' words. Where counts are hidden, a trend could give them away."""
    if data.config.publishing.hide_counts_below:
        return {}
    with open_store(data.workspace) as db:
        forecasts = ensemble_forecasts(db, batches)
    content = bare_content(data, forecasts, tables.empty(tables.WAVES))
    views = [view for totals in signal_views(content) for view in (totals, strata_view(totals, 0)) if view]
    return {
        (region, view.name): f" Its trend: {words}."
        for view in views
        for region, words in zip(view.regions, summarise_regions(view).table["trend_words"], strict=True)
    }


def bare_content(data: Prepared, forecasts: pd.DataFrame, waves: pd.DataFrame) -> Content:
    """Only what decides each series' state, with no count hidden."""
    return Content(
        title="",
        origin=data.vantage.origin,
        mode="live",
        revised=data.revised,
        simulated=False,
        published_at=dt.datetime.combine(data.vantage.origin, dt.time(), dt.UTC),
        newest_observation=data.newest_observation,
        credits=[],
        panels=data.panels,
        regions=data.regions,
        forecasts=forecasts,
        waves=waves,
        accuracy=pd.DataFrame(),
        accuracy_days=0,
        problems=tables.problem_table(data.problems),
        downloads={},
        trends=indicators_of(data).trends,
        rises=rise_probabilities(forecasts, latest_weeks(data.panels)),
    )


def _crossing_notices(data: KnownData, batches: Sequence[int]) -> list[Notice]:
    if not (thresholds := data.workspace.config.thresholds):
        return []
    with open_store(data.workspace) as db:
        forecasts = ensemble_forecasts(db, batches)
    crossings, names = threshold_crossings(forecasts, thresholds, data.regions), data.region_names()
    likely = crossings[crossings["likely"] & (crossings["target_date"] >= pd.Timestamp(data.vantage.origin))]
    return [
        Notice(
            f"threshold {digest(row['threshold'], row['region'])}",
            "a threshold is likely to be crossed",
            f"{names.get(row['region'], row['region'])}: {row['threshold']} has a probability of "
            f"{row['probability']:.0%} for the {row['period']} ending {row['target_date']:%Y-%m-%d}.",
            is_alert=True,
        )
        for row in likely.sort_values("target_date").drop_duplicates(["threshold", "region"]).to_dict("records")
    ]
