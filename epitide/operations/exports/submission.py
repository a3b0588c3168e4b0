"""Preparing a submission to a forecast hub."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from epitide.config.catalog import load_catalog
from epitide.errors import InputError
from epitide.operations.exports.tables import export_table
from epitide.reports.exports import hubverse
from epitide.reports.exports.tables import write_csv
from epitide.vocabulary import BASELINE, ENSEMBLE
from epitide.workspace import Workspace

HUB_TASKS = Path("hub-config", "tasks.json")


@dataclass(frozen=True)
class Submission:
    model_id: str
    rows: pd.DataFrame
    metadata: dict[str, Any]
    warnings: list[str]


def prepare_submission(workspace: Workspace, as_of: dt.date | None, tasks_file: Path | None) -> Submission:
    settings, forecasts = workspace.config.hubverse, export_table(workspace, "forecasts", as_of)
    tasks = hubverse.read_hub_tasks(tasks_file) if tasks_file else []
    targets = hubverse.choose_targets(sorted(forecasts["signal"].unique()), settings.targets, tasks)
    rows, warnings = hubverse.to_submission(forecasts, targets), list[str]()
    if rows.empty:
        raise InputError("The ensemble has no whole weekly forecast to submit. `epitide export problems` says why.")
    if tasks:
        rows, warnings = hubverse.keep_accepted(rows, tasks)
    sources = load_catalog(workspace.config).sources.values()
    if any(source.simulated for source in sources):
        warnings.append("These are forecasts of simulated data.")
    members = sorted(set(forecasts["model"].unique()) - {BASELINE, ENSEMBLE}) or [BASELINE]
    credits = list(dict.fromkeys(source.credit for source in sources if source.credit))
    return Submission(settings.model_id, rows, hubverse.model_metadata(settings, members, credits), warnings)


def write_to_hub(submission: Submission, hub: Path) -> list[Path]:
    """Write the forecasts, and the model's metadata unless it is there: the team may have edited it."""
    name = f"{submission.rows['reference_date'].iloc[0]:%Y-%m-%d}-{submission.model_id}.csv"
    output = hub / "model-output" / submission.model_id / name
    output.parent.mkdir(parents=True, exist_ok=True)
    with output.open("wb") as file:
        write_csv(submission.rows, file)
    metadata = hub / "model-metadata" / f"{submission.model_id}.yml"
    if metadata.exists() or metadata.with_suffix(".yaml").exists():
        return [output]
    metadata.parent.mkdir(exist_ok=True)
    metadata.write_text(yaml.safe_dump(submission.metadata, sort_keys=False, allow_unicode=True), encoding="utf-8")
    return [output, metadata]
