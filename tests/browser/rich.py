"""Content with something in every part of the pages, and markup in every name."""

import dataclasses
import datetime as dt

import numpy as np
import pandas as pd

from epitide import tables
from epitide.models.ensemble.probabilities import rise_probabilities
from epitide.panel import Panel
from epitide.pipeline.publication.history import recent_values
from epitide.pipeline.publication.leaderboards import leaderboards
from epitide.problems import Problem
from epitide.reports.site.content import Fit, Previous, RtBand, Source
from epitide.reports.site.weeks import latest_weeks
from tests.reports.sites import AWKWARD_NAMES, ORIGIN, content_of, forecasts_of, scores, trends_of, weekly_scores

MARKUP = AWKWARD_NAMES[0]


def rich_content():
    counts = np.arange(1, 6)[:, None] * np.arange(10, 80)
    panel = Panel.from_counts({"cases": counts, "deaths": counts[::-1] // 10}, ORIGIN, population=[1e5] * 5)
    panel = dataclasses.replace(
        panel, regions=tuple(AWKWARD_NAMES), events={MARKUP: np.tile(np.arange(99) > 60, (5, 1))}
    )
    forecasts = forecasts_of(panel, ("ensemble", "baseline", MARKUP))
    far = forecasts["period"].eq("week") & forecasts["horizon"].eq(4)
    forecasts.loc[far, "target_date"] += pd.Timedelta(weeks=6)
    before = dataclasses.replace(panel, origin=ORIGIN - dt.timedelta(7))
    earlier = forecasts_of(before, ["ensemble"])
    recent = recent_values([panel], ORIGIN).query("date < @before.origin")
    trends, waves = trends_of(**dict.fromkeys(AWKWARD_NAMES, "rising")), tables.empty(tables.WAVES)
    weights = pd.DataFrame({"model": ["baseline", MARKUP], "weight": [0.25, 0.75]})
    return content_of(
        panel,
        title=MARKUP,
        simulated=True,
        forecasts=forecasts,
        trends=trends.assign(span_days=14.0),
        rises=rise_probabilities(forecasts, latest_weeks([panel]).assign(reference=354.0)),
        rt={(0, "cases"): RtBand(panel.dates[-9:], np.tile(np.array([1.2, 1.1, 1.3])[:, None], (5, 1, 9)))},
        earlier=earlier[earlier["period"] == "week"].assign(mode="live"),
        previous=Previous(before.origin, earlier, recent, trends, waves, None, ["Fitted afresh: arima."]),
        accuracy=pd.DataFrame([scores(), scores(model=MARKUP), scores(mode="replay")]),
        leaderboards=leaderboards(weekly_scores(panel, {"ensemble": 5, "baseline": 10, MARKUP: 12}), [panel]),
        weights=tables.conform(
            weights.assign(origin_date=ORIGIN, calendar="day", signal="cases", horizon=1), tables.WEIGHTS
        ),
        problems=tables.problem_table(
            Problem("backlog", MARKUP, name, "cases", ORIGIN - dt.timedelta(9)) for name in AWKWARD_NAMES
        ),
        sources=[Source(MARKUP, MARKUP, ["cases"], ORIGIN, None, 10, 1)],
        fits=[
            Fit("joint_lstm", "day", "abc", ORIGIN, MARKUP, {"attributions": {"inputs": {MARKUP: 1.0, "tests": 0.5}}})
        ],
    )
