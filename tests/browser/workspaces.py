"""Simulated departments, taken through the whole job on several mornings, so that their pages have every part.

Each leaves its last publication in `english/`, and in `wordless/` in a language whose messages have no letters.
No name or signal here is an English word, so that the tests of translation can tell users' words from ours.
"""

import json
import shutil
from unittest import mock

import numpy as np
import pandas as pd

from epitide.pipeline import publish
from epitide.pipeline.ingest import ingest_source
from tests.browser.wordless import WORDLESS, wordless
from tests.helpers import TinyWorkspace, day

TOWNS = {"Arvo": 400_000, "Belka": 90_000, "Cirno": 20_000}
USERS_WORDS = {*TOWNS, "Zemlo", "Bulteno", "main", "gripo", "pluvo", "tassa", "Alarmo", "lito", "fermo", "Klarigo"}
_COMMON = """
title = "Bulteno"
[training]
workers = 1
first_run_replays = 0
[forecast]
models = ["autoregression"]
[sources.main]
location = "main.csv"
date = "date"
region = "region"
population_column = "population"
"""
_WEEKLY = """
stratum = "age"
total = "Zemlo"
signals = { cases.column = "cases" }
[sources.tassa]
location = "tassa.csv"
date = "date"
region = "region"
signals = { tassa = { column = "tassa", kind = "rate" } }
[signals.cases]
disease = "influenza"
[[thresholds]]
name = "Alarmo"
signal = "cases"
above = 600
[scenarios.fermo]
transmission = 0.8
[occupancy.lito]
admissions = "cases"
stay_days = 3
capacity = 300
[[overrides]]
action = "exclude"
region = "Belka"
date = 2022-07-02
reason = "Klarigo"
"""
_MONTHLY = """
signals = { gripo.column = "gripo", pluvo = { column = "pluvo", kind = "rate", forecast = false } }
[publishing]
hide_counts_below = 5
diagnosed_series = 0
"""


def _workspace(root, settings):
    space = TinyWorkspace(root, 'map.boundaries = "towns.geojson"' + _COMMON + settings)
    squares = [
        {
            "type": "Feature",
            "id": town,
            "geometry": {"type": "Polygon", "coordinates": [[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]]},
        }
        for x, town in enumerate(["Arvo", "Cirno"])
    ]
    (root / "towns.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": squares}))
    return space


def _morning(space, number, is_last, **tables):
    space.now = number
    for source, table in tables.items():
        table[table["date"] < pd.Timestamp(day(number))].to_csv(space.root / f"{source}.csv", index=False)
        ingest_source(space, source, space.today())
    if is_last:
        space.run()
        shutil.copytree(space.latest, space.root / "english")
        with wordless():
            space.config_file.write_text(f'language = "{WORDLESS}"\n' + space.config_file.read_text())
            del space.config
            space.run()
        shutil.copytree(space.latest, space.root / "wordless")
    else:
        with mock.patch.object(publish, "write_site"), mock.patch.object(publish, "write_snapshot"):
            space.run()


def weekly(root):
    """Six winters by age group, a rate whose source has stopped, an outbreak in Cirno, and live scores."""
    space, random = _workspace(root, _WEEKLY), np.random.default_rng(0)
    dates = pd.date_range(end=day(13), periods=52 * 6 + 26, freq="7D")
    rows = pd.MultiIndex.from_product([dates, TOWNS, ["0-14", "15+"]], names=["date", "region", "age"]).to_frame()
    weeks_from_peak = (rows["date"].dt.day_of_year.to_numpy() + 140) % 365 / 7 - 26
    rate = 2 + 100 * np.exp(-((weeks_from_peak / 4.5) ** 2))
    rows["population"] = rows["region"].map(TOWNS) // 2
    rows["cases"] = random.poisson(rate * rows["population"] / 50_000)
    rows.loc[(rows["date"] == dates[-1]) & (rows["region"] == "Cirno"), "cases"] *= 3
    rates = rows[(rows["age"] == "15+") & (rows["date"] < dates[-5])].eval("tassa = 1000 * cases / population")
    for number in (-14, -7, 14):
        _morning(space, number, number == 14, main=rows, tassa=rates)
    return space


def monthly(root):
    """With a covariate, and small counts that are hidden."""
    space, random = _workspace(root, _MONTHLY), np.random.default_rng(0)
    dates = pd.date_range(end=day(60), periods=72, freq="ME")
    rows = pd.MultiIndex.from_product([dates, TOWNS], names=["date", "region"]).to_frame()
    season = np.cos(2 * np.pi * (rows["date"].dt.month.to_numpy() - 4) / 12)
    rows["population"] = rows["region"].map(TOWNS)
    rows["gripo"] = random.poisson(np.exp(1.5 * season) * rows["population"] / 9000)
    rows["pluvo"] = (100 + 80 * np.roll(season, -3) + random.normal(0, 9, len(rows))).round(1)
    for number in (-3, 57):
        _morning(space, number, number == 57, main=rows)
    return space
