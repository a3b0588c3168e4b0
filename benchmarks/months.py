"""Monthly forecasts, one to three months ahead, against the flat baseline and the same month of earlier years.

    python benchmarks/months.py vietnam_monthly.csv [--no-weather] [--years 5] [--skip-years 0]

The file is the Vietnam example of dhis2-chap/chap-core. An origin is the first of a month, and sees earlier ones.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from epitide import track_record
from epitide.config.catalog import load_catalog
from epitide.config.schema import Config
from epitide.models.evaluation.scores import weighted_interval_score
from epitide.models.forecasting import Setup
from epitide.models.replay import Replay
from epitide.quality.prepare import Delivered, Prepared
from epitide.sources.parse import parse
from epitide.tables import TRUTH_KEY, with_plain_types
from epitide.vocabulary import BASELINE, QUANTILE_COLUMNS, QUANTILE_LEVELS, Vantage

SAME_MONTH = "same month"
WEATHER = ("rainfall", "mean_temperature")
TASK = ["region", "origin_date", "target_date"]


def configure(file: Path, weather: bool) -> Config:
    covariates = WEATHER if weather else ()
    columns = {"cases": {"column": "disease_cases"}} | {name: {"column": name} for name in covariates}
    source = {"location": str(file), "date": "time_period", "region": "location", "signals": columns}
    signals = {name: {"kind": "rate", "forecast": False} for name in covariates}
    return Config.model_validate({"sources": {"file": source}, "signals": signals, "training": {"workers": 1}})


def replay(config: Config, file: Path, years: int, skip_years: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The forecasts, and the truths of the whole file."""
    parsed = parse(load_catalog(config).sources["file"], file)
    rows = with_plain_types(parsed.observations.dropna(subset="value")).assign(source="file")

    def known_at(origin: pd.Timestamp) -> Prepared:
        known = rows[rows["date"] < origin].assign(as_of=origin)
        return Prepared(Delivered(known, known[:0], parsed.regions), config, Vantage(origin.date(), origin.date()))

    end = rows["date"].max() + pd.Timedelta(days=1) - pd.DateOffset(years=skip_years)
    run, made = Replay(Setup.of(config)), []
    for origin in pd.date_range(end=end, periods=12 * years + 1, freq="MS")[:-1]:
        data = known_at(origin)
        since = track_record.first_day(origin.date(), has_months=True)
        made.append(run.forecast(data.panels, data.truths(since)).table)
    return pd.concat(made, ignore_index=True), known_at(end).truths(rows["date"].min().date())


def same_month(tasks: pd.DataFrame, truths: pd.DataFrame) -> pd.DataFrame:
    """The quantiles, on the log scale, of the region's counts in the same month of all earlier years."""
    past = dict(list(truths.groupby(["region", truths["target_date"].dt.month])))
    quantiles = np.full((len(tasks), len(QUANTILE_LEVELS)), np.nan)
    for at, (region, origin, target) in enumerate(tasks[TASK].itertuples(index=False)):
        years = past[region, target.month]
        if len(earlier := years["observed"].to_numpy()[years["target_date"].to_numpy() < origin]):
            quantiles[at] = np.expm1(np.quantile(np.log1p(earlier), QUANTILE_LEVELS))
    found = tasks.assign(model=SAME_MONTH, **dict(zip(QUANTILE_COLUMNS, quantiles.T, strict=True)))
    return found.dropna(subset="q500")


def summarise(forecasts: pd.DataFrame, truths: pd.DataFrame) -> pd.DataFrame:
    """Over the tasks that every model forecast."""
    rows = forecasts.merge(truths[[*TRUTH_KEY, "observed"]], on=TRUTH_KEY)
    rows = pd.concat([rows, same_month(rows[rows["model"] == BASELINE], truths)], ignore_index=True)
    rows = rows[rows.groupby(TASK)["model"].transform("size") == rows["model"].nunique()]
    observed = rows["observed"]
    rows = rows.assign(
        wis=weighted_interval_score(np.log1p(rows[QUANTILE_COLUMNS].to_numpy(float)), np.log1p(observed.to_numpy())),
        coverage_50=observed.between(rows["q250"], rows["q750"]),
        coverage_95=observed.between(rows["q025"], rows["q975"]),
    )
    parts = {}
    for months, part in [("all", rows), *rows.groupby("horizon")]:
        table = part.groupby("model")[["wis", "coverage_50", "coverage_95"]].mean()
        parts[months] = table.assign(
            of_baseline=table["wis"] / table["wis"][BASELINE],
            of_same_month=table["wis"] / table["wis"][SAME_MONTH],
            forecasts=part.groupby("model").size(),
        )
    return pd.concat(parts, names=["ahead"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--no-weather", action="store_true")
    parser.add_argument("--years", type=int, default=5, help="Years of origins.")
    parser.add_argument("--skip-years", type=int, default=0, help="Years at the end to leave unseen.")
    asked = parser.parse_args()
    config = configure(asked.file, weather=not asked.no_weather)
    print(summarise(*replay(config, asked.file, asked.years, asked.skip_years)).round(3).to_string())


if __name__ == "__main__":
    main()
