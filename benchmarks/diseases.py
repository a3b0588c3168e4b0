"""Time `epitide run` on many simulated diseases, against as many series of one signal. See docs/methods/speed.md."""

import argparse
import datetime as dt
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from daily import Measured, measure, print_report, run_daily

AGE_GROUPS = ("00-04", "05-14", "15-44", "45-64", "65+")
WEEKS = 104


def simulated_table(diseases: int, regions: int) -> pd.DataFrame:
    """Weekly counts up to last Sunday. Each disease has a season and a size of its own."""
    random, today = np.random.default_rng(0), dt.datetime.now(dt.UTC).date()
    weeks = pd.date_range(end=today - dt.timedelta(days=1), periods=WEEKS, freq="W-SUN")
    phase, size = random.uniform(0, 52, (diseases, 1, 1, 1)), random.lognormal(2, 1, (diseases, 1, 1, 1))
    season = np.exp(1.5 * np.cos(2 * np.pi * (np.arange(WEEKS) - phase) / 52))
    means = size * season * random.lognormal(0, 0.5, (1, regions, len(AGE_GROUPS), 1))
    levels = {
        "disease": [f"disease {number + 1}" for number in range(diseases)],
        "region": [f"R{number + 1}" for number in range(regions)],
        "age": AGE_GROUPS,
        "week": weeks,
    }
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    return pd.DataFrame({"cases": random.poisson(means * random.gamma(20, 1 / 20, means.shape)).ravel()}, index)


def first_run(table: pd.DataFrame, options: list[str], root: Path, work: str) -> Measured:
    root.mkdir()
    table.to_csv(root / "simulated.csv", index=False)
    columns = ["--date", "week", "--region", "region", "--stratum", "age"]
    measure("-m", "epitide", "add", root / "simulated.csv", "-w", root, *columns, *options)
    return run_daily(root, work)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--diseases", type=int, default=40)
    parser.add_argument("--regions", type=int, default=20)
    arguments = parser.parse_args()
    table = simulated_table(arguments.diseases, arguments.regions).reset_index()
    as_regions = table.assign(region=table["region"] + " " + table["disease"]).drop(columns="disease")
    with tempfile.TemporaryDirectory() as scratch:
        one = first_run(as_regions, ["--signal", "cases=cases"], Path(scratch, "one"), "One signal")
        options = ["--signals-from", "disease", "--value", "cases"]
        many = first_run(table, options, Path(scratch, "many"), f"{arguments.diseases} diseases")
    wall, cpu = many.total.wall / one.total.wall, many.total.cpu / one.total.cpu
    many.target = f"2 x one signal at most: is {wall:.2f} x, and {cpu:.2f} x in CPU time"
    print_report([one, many])


if __name__ == "__main__":
    main()
