"""The `waves` table of a panel."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from epitide import tables
from epitide.config.waves import WaveSettings
from epitide.errors import InputError
from epitide.models.waves.detection import Wave, find_waves
from epitide.models.waves.outlook import Refusal, project
from epitide.models.waves.smoothing import weekly_totals
from epitide.panel import Floats, Panel

Row = dict[str, object]
Sighting = tuple[np.datetime64, np.datetime64]
"""A wave's start date and first detection, as an earlier origin had them."""


def update_waves(panel: Panel, previous: pd.DataFrame, settings: WaveSettings) -> pd.DataFrame:
    """Find the waves of every watched series. `previous` is this table at the latest earlier origin, or empty.

    A wave keeps its `first_detected` when its start is revised; one that is new takes the panel's origin.
    """
    sightings: defaultdict[tuple[str, str], list[Sighting]] = defaultdict(list)
    columns = (previous[column].to_numpy() for column in ("region", "signal", "start_date", "first_detected"))
    for region, signal, start, detected in zip(*columns, strict=True):
        sightings[region, signal].append((start, detected))
    rows = [
        {"region": region, "signal": signal, **row}
        for region, signal, counts in _watched(panel, settings)
        for row in _series_rows(panel, counts, sightings[region, signal], settings)
    ]
    return tables.conform(pd.DataFrame(rows), tables.WAVES)


def _watched(panel: Panel, settings: WaveSettings) -> Iterator[tuple[str, str, Floats]]:
    for name, signal in panel.signals.items():
        if settings.signals is None:
            watched = signal.forecast & (signal.kind == "count")
        elif name in settings.signals and signal.kind != "count":
            raise InputError(
                f"Waves are found in counts, but '{name}' is a {signal.kind}. Remove it from waves.signals."
            )
        else:
            watched = np.full(len(panel.regions), name in settings.signals)
        for row in np.flatnonzero(watched):
            yield panel.regions[row], name, signal.values[row]


def _series_rows(panel: Panel, counts: Floats, sightings: list[Sighting], settings: WaveSettings) -> Iterator[Row]:
    totals = weekly_totals(counts, panel.period_days)
    last_peak = 0
    for number, wave in enumerate(find_waves(totals, panel.period_days, settings), start=1):
        # Revisions move a start, but it stays between the peak before and the wave's own.
        detections = [day for start, day in sightings if panel.dates[last_peak] < start <= panel.dates[wave.peak]]
        yield {
            "wave": number,
            "start_date": panel.dates[wave.start],
            "first_detected": min(detections, default=np.datetime64(panel.origin)),
            "status": wave.status,
            **_course(panel, totals, wave),
        }
        last_peak = wave.peak


def _course(panel: Panel, totals: Floats, wave: Wave) -> Row:
    if wave.status == "over":
        return {"peak_date": panel.dates[wave.peak], "fit_note": "The wave is over; its peak date is observed."}
    outlook = project(totals, wave, panel.period_days)
    if isinstance(outlook, Refusal):
        return {"fit_note": f"No peak, size or end is given: {outlook.reason}."}
    return {
        "peak_date": panel.dates[outlook.peak],
        "peak_height": outlook.peak_height,
        "final_size": outlook.final_size,
        "end_date": panel.dates[0] + np.timedelta64(outlook.end * panel.period_days, "D"),
        "fit_note": "The peak, size and end are those of a fitted Richards curve.",
    }
