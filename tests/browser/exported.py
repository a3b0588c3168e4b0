"""What a publication's exported tables say of one series, worked out without the pages' code."""

import datetime as dt
import json
import re

import duckdb
import pandas as pd


class Tables:
    def __init__(self, folder):
        self.manifest = json.loads((folder / "manifest.json").read_text())
        with duckdb.connect(folder / "epitide.duckdb", read_only=True) as db:
            self.all = {name: db.table(name).df() for (name,) in db.sql("SHOW TABLES").fetchall()}


class Series:
    def __init__(self, tables, signal, region=None, stratum="all"):
        self.tables, self.signal, self.region, self.stratum = tables, signal, region, stratum
        self.manifest, self.config = tables.manifest, tables.manifest["config"]

    def of(self, region):
        return Series(self.tables, self.signal, region)

    def every(self, name, query="index == index"):
        """The signal's rows, in all regions."""
        return self.tables.all[name].query(f"signal == @self.signal and ({query})")

    def rows(self, name, query="index == index"):
        return self.every(name, query).query("region == @self.region and stratum == @self.stratum")

    def on(self, name, shown, query="index == index", column="target_date"):
        """The newest row whose date is written as `shown`."""
        rows = self.rows(name, query).sort_values(column)
        return rows[[is_date(shown, date) for date in rows[column]]].iloc[-1]

    def forecast(self, shown):
        return self.on("forecast_quantiles", shown, "model == 'ensemble'")

    @property
    def towns(self):
        regions = self.tables.all["regions"]
        return [self.of(code) for code in regions.query("stratum == 'all' and not aggregate")["region"]]

    @property
    def values(self):
        return self.rows("observations").set_index("date")["adjusted"].sort_index()

    @property
    def season(self):
        return self.rows("season_summaries", "not finished").iloc[-1]

    @property
    def last_season(self):
        return self.rows("season_summaries", "finished").sort_values("first_date").iloc[-1]

    def peak_dates(self, *levels):
        chances = self.rows("peaks").set_index("date")["probability"].sort_index().cumsum()
        return [chances.index[chances >= level - 1e-9][0] for level in levels]

    def peak_values(self, *levels):
        return self.rows("seasons", "measure == 'peak_value'").set_index("quantile")["value"][list(levels)].tolist()

    @property
    def earlier(self):
        """The forecasts of the previous publication."""
        rows = self.rows("earlier_forecasts")
        return rows[rows["origin_date"] == rows["origin_date"].max()].set_index("target_date").sort_index()

    @property
    def moved(self):
        """The date of the last target that both publications forecast, and its two medians."""
        now = self.rows("forecast_quantiles", "model == 'ensemble' and horizon > 0").set_index("target_date")["q500"]
        date = self.earlier.index.intersection(now.index).max()
        return date, self.earlier["q500"][date], now[date]

    @property
    def record(self):
        """The ensemble's number of scores and, in percent, its relative WIS on two scales and its two coverages."""
        scores = self.rows("scores", "horizon > 0") if self.region else self.every("scores", "horizon > 0")
        own, baseline = (scores[scores["model"] == model] for model in ("ensemble", "baseline"))
        relative = [100 * own[name].sum() / (baseline[name].sum() or float("nan")) for name in ("wis", "wis_log")]
        return len(own), *relative, 100 * own["covered_50"].mean(), 100 * own["covered_95"].mean()


def is_date(shown, date):
    date = pd.Timestamp(date)
    return shown in (f"{date.day} {date:%b}", f"{date.day} {date:%b %Y}", f"{date.day} {date:%B %Y}", f"{date:%B %Y}")


def agrees(shown, value):
    """To the precision that is shown, which for a forecast is three figures."""
    if isinstance(value, str):
        return shown == value
    if isinstance(value, dt.date):
        return is_date(shown, value)
    if shown.startswith("<"):
        return pd.isna(value)
    digits = re.sub(r"[^\d.]", "", shown)
    number = float(digits) * (-1 if "−" in shown else 1)
    if shown.startswith("at "):
        return value <= number + 1e-6 if "most" in shown else value >= number - 1e-6
    is_rough = abs(value) >= 100 and float(f"{value:.3g}") == number
    return is_rough or abs(value - number) <= 0.5001 * 10 ** -len(digits.partition(".")[2])
