"""One series' diagnostics, as a page."""

import datetime as dt
from pathlib import Path
from typing import Final

import numpy as np
import pandas as pd

from epitide.errors import InputError, suggest
from epitide.models.evaluation.diagnostics import FEWEST_CYCLES, SIGNIFICANCE, STRONG_SEASON, Diagnosis, diagnose
from epitide.panel import Panel
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.origins import choose_vantage
from epitide.reports.study import Figure, Section, StudyPage, Table, correlograms, decomposition, write_study_page
from epitide.storage.files import safe_name
from epitide.strata import region_of
from epitide.vocabulary import Period
from epitide.workspace import Workspace

CYCLES: Final[dict[Period, int]] = {"day": 7, "week": 52, "month": 12}


def write_diagnostics(
    workspace: Workspace, region: str, signal: str, origin: dt.date | None = None, out: Path | None = None
) -> tuple[Path, list[str]]:
    """Diagnose a series as the models see it. Return the page and its findings."""
    panel = _panel_with(KnownData(workspace, choose_vantage(workspace, origin)).panels, region, signal)
    cycle = CYCLES[panel.period]
    found = diagnose(panel.signals[signal].values[panel.regions.index(region)], cycle)
    parts = found.parts.set_axis(pd.DatetimeIndex(panel.dates[found.parts.index]))
    correlations = found.correlations.rename(columns={"acf": "ACF", "pacf": "PACF", "bound": "95% of noise"})
    page = StudyPage(
        title=f"Diagnostics of {signal} in {region}",
        lead=f"The cleaned series from {parts.index[0]:%Y-%m-%d} to {parts.index[-1]:%Y-%m-%d}, by {panel.period}. "
        "Straight lines bridge any gaps.",
        findings=_findings(found, cycle, panel.period),
        sections=[
            Section("Decomposition", [Figure("The series and its STL parts", decomposition(parts))]),
            Section(
                "Autocorrelation",
                [
                    Figure("Correlations by lag", correlograms({"After any differencing": found.correlations})),
                    Table("correlations", "The same as numbers", correlations.round(3).reset_index(names="Lag")),
                ],
            ),
        ],
    )
    folder = out or workspace.root / "diagnostics" / safe_name(f"{region}-{signal}")
    return write_study_page(page, folder), list(page.findings)


def _panel_with(panels: list[Panel], region: str, signal: str) -> Panel:
    """A series can also stand in other calendars' panels as a covariate, so the one that forecasts it comes first."""
    if region not in (regions := sorted({region_of(code) for panel in panels for code in panel.regions})):
        raise InputError(f"There is no region '{region}'. {suggest(region, regions)}")
    holders: dict[str, Panel] = {}
    for panel in (panel for panel in panels if region in panel.regions):
        row = panel.regions.index(region)
        for name, data in panel.signals.items():
            if data.forecast[row] or (name not in holders and np.isfinite(data.values[row]).any()):
                holders[name] = panel
    if signal not in holders:
        raise InputError(f"{region} has no signal '{signal}'. {suggest(signal, sorted(holders))}")
    return holders[signal]


def _findings(found: Diagnosis, cycle: int, period: Period) -> list[str]:
    verdict = "stationary" if found.adf_p <= SIGNIFICANCE else "not shown to be stationary"
    if found.season is None:
        season = f"A {cycle}-{period} season cannot be judged on fewer than {FEWEST_CYCLES * cycle} {period}s."
    else:
        season = (
            f"There is {'a' if found.seasonal else 'no clear'} {cycle}-{period} season: changes one cycle apart "
            f"correlate at {found.season.correlation:.2f}, and its strength is {found.season.strength:.2f} "
            f"(strong from {STRONG_SEASON})."
        )
    return [
        f"The series is {verdict} (ADF p = {found.adf_p:.3f}).",
        season,
        f"Differencing for ARIMA: d = {found.differences}, D = {found.seasonal_differences}, "
        f"after which ADF p = {found.differenced_adf_p:.3f}.",
    ]
