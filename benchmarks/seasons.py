"""Score season outlooks on the corpus's ILINet and InfluNet winters, each forecast from earlier data alone.

The reference is the distribution of the series' earlier peaks, cut to what is still possible. The Richards curve's
peaks are scored on ILINet's counts of visits, since it fits only counts. See docs/methods/seasons.md.
"""

import argparse
import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
from corpus import Dataset, datasets

from epitide import tables, track_record
from epitide.models.detection.seasons import SeasonalSeries, scores, seasonal_series
from epitide.models.detection.seasons.years import MOST_SEASONS
from epitide.models.forecasting import Setup
from epitide.models.replay import Replay
from epitide.panel import Floats
from epitide.pipeline.detect import find_waves
from epitide.pipeline.seasons import seasonal_signals
from epitide.vocabulary import MEDIAN, QUANTILE_LEVELS

TUNED_ON = (2014, 2016, 2018, 2022)
WINTERS = range(2014, 2025)
FEWEST_EARLIER = 3


def references(series: SeasonalSeries) -> dict[str, tuple[Floats, Floats]]:
    """The chance of each week and the height's quantiles, by two ways to cut the earlier peaks.

    A peak that is no longer possible is `moved` to the highest week so far, or `dropped` if any other is left.
    """
    current, earlier = series.current, series.finished[-MOST_SEASONS:]
    seen, length = int((current.dates <= series.panel.dates[-1]).sum()), len(current.dates)
    weeks = np.array([min(one.peak, length - 1) for one in earlier])
    heights, highest = np.array([one.values[one.peak] for one in earlier]), np.nan_to_num(current.values[current.peak])
    is_possible, is_higher = (weeks >= seen) | (weeks == current.peak), heights >= highest
    moved = np.where(is_possible, weeks, current.peak), np.maximum(heights, highest)
    dropped = weeks[is_possible] if is_possible.any() else moved[0], heights[is_higher] if is_higher.any() else moved[1]
    return {
        name: (np.bincount(when, minlength=length) / len(when), np.quantile(sizes, QUANTILE_LEVELS))
        for name, (when, sizes) in {"moved": moved, "dropped": dropped}.items()
    }


def scored(series: SeasonalSeries, final: "pd.Series[float]") -> Iterator[dict[str, object]]:
    """A row for the paths and for each reference, if the origin is near enough to the peak. `final` is by date."""
    dates = series.current.dates
    values = final.reindex(pd.DatetimeIndex(dates)).to_numpy(float)
    if not series.outlook or len(series.finished) < FEWEST_EARLIER or not (values > 0).any():
        return
    peak = int(np.nanargmax(values))
    weeks_after = int((series.panel.dates[-1] - dates[peak]).astype(int)) // 7
    if not -scores.WEEKS_BEFORE <= weeks_after <= scores.WEEKS_AFTER:
        return
    own = series.outlook.chances, np.quantile(series.outlook.peaks, QUANTILE_LEVELS)
    for method, (chances, heights) in {"paths": own, **references(series)}.items():
        yield {
            "method": method,
            "region": series.region,
            "origin": pd.Timestamp(series.panel.origin),
            "weeks_after": weeks_after,
            "peak_date": dates[peak],
            "peak_value": values[peak],
            "rps": scores.ranked_probability_score(chances, peak),
            "weeks_off": abs(int(chances.cumsum().searchsorted(0.5)) - peak),
            "log_error": abs(np.log1p(heights[MEDIAN]) - np.log1p(values[peak])),
            **{name: score[0] for name, score in scores.height_scores(heights[None], values[[peak]]).items()},
        }


def winter_scores(dataset: Dataset, year: int, members: Sequence[str]) -> pd.DataFrame:
    """From every second week of October to April. An origin is the day after a week ends."""
    rows, found = dataset.rows, [pd.DataFrame()]
    finals = {region: own.set_index("date")["value"] for region, own in rows.groupby("region")}
    ends = sorted(set(rows["date"][rows["date"].between(f"{year}-10-10", f"{year + 1}-04-30")]))[::2]
    replay, waves = Replay(Setup.of(dataset.config, members).for_replay()), tables.empty(tables.WAVES)
    for origin in (end.date() + dt.timedelta(days=1) for end in ends):
        data = dataset.known_at(origin)
        made = replay.forecast(data.panels, data.truths(since=track_record.first_day(origin)))
        learned = {key: {name: asdict(one) for name, one in own.items()} for key, own in made.correlations.items()}
        signals = seasonal_signals(data, made.table, {"correlations": learned})
        series = [one for signal in signals for one in seasonal_series(*signal, data.config.seasons)]
        table = pd.DataFrame([row for one in series for row in scored(one, finals[one.region])])
        if dataset.kind == "count" and len(table):
            waves = find_waves(data, waves)
            table = with_richards(table, waves)
        found.append(table)
    return pd.concat(found).assign(dataset=dataset.name, kind=dataset.kind, winter=year)


def with_richards(table: pd.DataFrame, waves: pd.DataFrame) -> pd.DataFrame:
    """Add the errors of the curve's peak, where the newest wave has one."""
    fitted = waves.drop_duplicates("region", keep="last").dropna(subset="peak_date_low").set_index("region")
    curves = fitted.reindex(table["region"]).set_axis(table.index)
    return table.assign(
        richards_weeks_off=(curves["peak_date"] - table["peak_date"]).dt.days.abs() / 7,
        richards_log_error=(np.log1p(curves["peak_height"]) - np.log1p(table["peak_value"])).abs(),
    )


def summary(rows: pd.DataFrame) -> "pd.Series[float]":
    means = rows.groupby("method")[["rps", "wis_log", "covered_95"]].mean()
    ratios = {
        f"{score} / {reference}": means[score]["paths"] / means[score][reference]
        for reference in ("moved", "dropped")
        for score in ("rps", "wis_log")
    }
    return pd.Series({"outlooks": len(rows) / len(means), **means.loc["paths"], **ratios})


def report(rows: pd.DataFrame) -> None:
    if len(rates := rows[rows["kind"] != "count"].reset_index(drop=True)):
        groups = {
            "all": pd.Series("all", rates.index),
            "tuned on": rates["winter"].isin(TUNED_ON),
            "dataset": rates["dataset"],
            "winter": rates["winter"],
            "before the peak": rates["weeks_after"] < 0,
        }
        table = pd.concat({name: rates.groupby(by.rename(None)).apply(summary) for name, by in groups.items()})
        print(table.round(3).to_string())
    if len(counts := rows[(rows["kind"] == "count") & (rows["method"] == "paths")]):
        fitted = counts.dropna(subset="richards_weeks_off")
        print(f"The Richards curve gave a peak for {len(fitted)} of {len(counts)} outlooks. Mean errors on those:")
        print(fitted.filter(regex="weeks_off|log_error").mean().round(3).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("out", type=Path, help="a folder for each winter's scores; those in it are not made again")
    parser.add_argument("--winters", type=int, nargs="+", default=WINTERS, help="the years in which they start")
    parser.add_argument("--members", nargs="+", default=(), help="in place of the default ones")
    parser.add_argument("--richards", action="store_true", help="score ILINet's counts, beside the Richards curve")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    found = [one for file in ("us_ilinet", "it_influnet") for one in datasets(arguments.corpus, file, True)]
    for year in arguments.winters:
        for dataset in (one for one in found if (one.kind == "count") == arguments.richards):
            file = arguments.out / f"{dataset.name} {year}.parquet"
            if not file.exists() and dataset.rows["date"].max().year > year:
                winter_scores(dataset, year, arguments.members).to_parquet(file)
    report(pd.concat(map(pd.read_parquet, sorted(arguments.out.glob("*.parquet")))))


if __name__ == "__main__":
    main()
