"""What the models learned, and diagnostics of the largest series."""

import datetime as dt
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Final

import numpy as np
from pydantic import TypeAdapter

from epitide.errors import EpitideError, InputError
from epitide.models.evaluation.diagnostics import SIGNIFICANCE, diagnose
from epitide.models.execution.saving import from_bytes
from epitide.panel import Panel
from epitide.pipeline.known_data import KnownData
from epitide.reports.site.content import Fit, SeriesDiagnosis
from epitide.storage.fits import model_file
from epitide.workspace import Workspace

DIAGNOSES_NAME: Final = "diagnostics.json"
_RENEWED_AFTER_DAYS: Final = 7
_DIAGNOSED_PERIODS: Final = {"day": 182, "week": 156}
_FEWEST_PERIODS: Final = {"day": 120, "week": 52}
_LEARNED: Final = {"joint_lstm": ("clustering", "attributions", "teams"), "stacked_lstm": ("networks",)}


def fits_in_use(workspace: Workspace, manifest: Mapping[str, Any]) -> list[Fit]:
    return [
        Fit(
            fit["model"],
            fit["calendar"],
            fit["version"],
            dt.date.fromisoformat(fit["trained_on"]),
            fit["reason"],
            _learned(workspace, fit["model"], fit["version"]),
        )
        for fit in manifest["models"][-1].get("fits", [])
    ]


def _learned(workspace: Workspace, model: str, version: str) -> dict[str, Any]:
    if model in _LEARNED:
        with suppress(OSError, EpitideError):  # Old model files are pruned, and their forecasts can still be published.
            values = from_bytes(model_file(workspace, model, version).read_bytes()).values
            return {key: values[key] for key in _LEARNED[model] if key in values}
    return {}


def weekly_diagnoses(data: KnownData, previous: Path | None, folder: Path) -> list[SeriesDiagnosis]:
    """They change slowly and statsmodels takes seconds to load, so the previous publication's serve for a week."""
    wanted, origin = data.workspace.config.publishing.diagnosed_series, data.vantage.origin
    found = _kept(previous) if previous else []
    if len(found) != wanted or any((origin - one.made_on).days >= _RENEWED_AFTER_DAYS for one in found):
        found = [one for panel in data.panels for one in _largest_diagnosed(panel, wanted)][:wanted]
    if found:
        text = json.dumps([asdict(one) for one in found], default=str)
        (folder / DIAGNOSES_NAME).write_text(text + "\n", encoding="utf-8")
    return found


def _kept(folder: Path) -> list[SeriesDiagnosis]:
    try:
        return TypeAdapter(list[SeriesDiagnosis]).validate_json((folder / DIAGNOSES_NAME).read_bytes())
    except (OSError, ValueError):
        return []


def _largest_diagnosed(panel: Panel, wanted: int) -> list[SeriesDiagnosis]:
    found = []
    for name in panel.forecast_signals[:1]:
        values = panel.signals[name].values[:, -_DIAGNOSED_PERIODS[panel.period] :].astype(float)
        rows = np.flatnonzero(
            panel.signals[name].forecast & (np.isfinite(values).sum(axis=1) >= _FEWEST_PERIODS[panel.period])
        )
        for row in rows[np.argsort(-np.nansum(values[rows], axis=1), kind="stable")][:wanted]:
            with suppress(InputError):  # A constant series has nothing to diagnose.
                one = diagnose(values[row], 7 if panel.period == "day" else None)
                found.append(
                    SeriesDiagnosis(
                        region=panel.regions[row],
                        signal=name,
                        period=panel.period,
                        made_on=panel.origin,
                        stationary=one.adf_p <= SIGNIFICANCE,
                        adf_p=round(one.adf_p, 3),
                        differences=one.differences + one.seasonal_differences,
                        season_strength=round(one.season.strength, 2) if one.season else None,
                        acf=one.correlations["acf"].round(3).tolist(),
                        pacf=one.correlations["pacf"].round(3).tolist(),
                        bound=round(float(one.correlations["bound"].iloc[0]), 3),
                    )
                )
    return found
