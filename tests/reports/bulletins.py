"""Things that need attention, made by hand."""

import pandas as pd

from epitide import tables
from epitide.panel import Panel
from tests.reports.sites import ORIGIN


def weekly(*counts, **options):
    return Panel.from_counts({"cases": counts}, ORIGIN, "week", **options)


def rows_of(schema, regions, **columns):
    return tables.conform(pd.DataFrame({"region": list(regions), "signal": "cases", **columns}), schema)


def waves_of(regions, rise_date="2024-03-01"):
    return rows_of(tables.WAVES, regions, wave=1, status="confirmed", start_date="2024-01-20", rise_date=rise_date)


def alarms_of(regions, alarm=True):
    counts = {"observed": 40, "expected": 4, "limit": 12, "p_value": 0.001, "chance": 0.01}
    return rows_of(tables.OUTBREAKS, regions, date="2024-03-05", period="week", alarm=alarm, is_new=alarm, **counts)


def beds_of(regions, chance):
    beds = {"beds": 120, "beds_low": 80, "beds_high": 160, "stay_days": 5, "capacity": 100}
    chances = {"probability": chance, "probability_by_then": chance, "likely": chance >= 0.5}
    dates = {"origin_date": ORIGIN, "target_date": "2024-03-19"}
    occupancy = rows_of(tables.OCCUPANCY, regions, ward="icu", **dates, **beds, **chances)
    return {name: tables.empty(schema) for name, schema in tables.PROJECTIONS.items()} | {"occupancy": occupancy}
