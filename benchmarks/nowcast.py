"""Measure the nowcast on a league's vintages: its estimate of the newest period against the first report.

At each origin the product's cleaning and nowcast see only the vintages up to that day. Errors are absolute differences
of log(count + 1) from the last vintage. The newest four weeks of origins are left out, as their truth is not yet final.
"""

import argparse
import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd

from epitide.config.estimates import QualitySettings
from epitide.config.sources import SignalSettings, SourceSettings
from epitide.quality.cleaning.clean import clean
from epitide.quality.nowcast.correction import nowcast
from epitide.quality.reported import reported_blocks, unadjusted_series

SETTLING = pd.Timedelta(weeks=4)


def newest_period(versions: pd.DataFrame, signal: str, origin: dt.date) -> pd.DataFrame:
    known = versions[versions["as_of"] <= pd.Timestamp(origin)]
    source = SourceSettings(location="vintages", date="date", region="region", signals={signal: {"column": "value"}})
    signals = {signal: SignalSettings(kind="count", forecast=True)}
    latest = known.drop_duplicates(["region", "date"], keep="last").dropna(subset="value")
    series, _ = unadjusted_series(latest, {"vintages": source}, signals)
    (reported,) = reported_blocks(series, signals, origin)
    block = nowcast(clean(reported), known, (), QualitySettings())
    first = reported.values[:, -1]
    return pd.DataFrame(
        {
            "region": reported.regions,
            "date": reported.dates[-1],
            "first": first,
            # Where models get no value, the nowcast earns no credit.
            "nowcast": np.where(np.isnan(block.values[:, -1]), first, block.values[:, -1]),
            "sd": 0.0 if block.nowcast_sd is None else block.nowcast_sd[:, -1],
        }
    )


def measure(versions: pd.DataFrame, signal: str, origins: list[dt.date]) -> str:
    final = versions.drop_duplicates(["region", "date"], keep="last")[["region", "date", "value"]]
    rows = pd.concat([newest_period(versions, signal, origin) for origin in origins]).merge(final)
    rows = rows[(rows["first"] >= 0) & (rows["value"] >= 0)]
    first, corrected = ((np.log1p(rows[name]) - np.log1p(rows["value"])).abs() for name in ("first", "nowcast"))
    covered = (corrected <= 1.282 * rows["sd"])[rows["sd"] > 0]
    return (
        f"{signal}: {len(rows):,} values at {len(origins)} origins. Mean absolute log error: first report "
        f"{first.mean():.4f}, nowcast {corrected.mean():.4f} ({corrected.mean() / first.mean() - 1:+.1%}). "
        f"The 80% interval held {covered.sum():,} of {len(covered):,}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("league", type=Path, metavar="LEAGUE_DIR")
    league = parser.parse_args().league
    vintages = pd.read_parquet(league / "vintages.parquet").rename(columns={"location": "region"})
    vintages = vintages.astype({"date": "M8[s]", "as_of": "M8[s]"}).sort_values("as_of", kind="stable")
    tasks = pd.read_parquet(league / "tasks.parquet", columns=["origin", "signal"]).astype({"origin": "M8[s]"})
    for signal, origins in tasks.groupby("signal")["origin"]:
        versions = vintages[vintages["signal"] == signal]
        weekly = versions["date"].dt.day_of_week.nunique() == 1
        versions = versions.assign(source="vintages", period="week" if weekly else "day")
        settled = origins[origins <= versions["as_of"].max() - SETTLING]
        print(measure(versions, str(signal), sorted(set(settled.dt.date))))


if __name__ == "__main__":
    try:
        main()
    except OSError as error:
        raise SystemExit(f"Error: {error}") from None
