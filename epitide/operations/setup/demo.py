"""Setting up a workspace with a simulated epidemic."""

import datetime as dt

from epitide.config.file import ConfigDraft
from epitide.errors import InputError
from epitide.models.simulation import simulate
from epitide.workspace import Workspace

_CREDIT = "Simulated by Epitide. No real place or person is described."
_EXTRA_MODELS = ["arima", "stacked_lstm", "joint_lstm", "arima_sird", "sird", "richards", "renewal"]
_THRESHOLD = {"name": "Surge plan", "signal": "cases", "above": 250, "per_100k": True}


def set_up_demo(workspace: Workspace, seed: int) -> None:
    """Write the simulated files and declare them. A demo that is already there is left as it is."""
    draft = ConfigDraft(workspace.config_file)
    config = draft.config()
    if config.presets or not all(source.simulated for source in config.sources.values()):
        raise InputError(f"{workspace.root} holds real sources. Give the demo a folder of its own with -w.")
    if config.sources:
        return
    today = Workspace(workspace.root, config).today()
    simulation = simulate(last_day=today - dt.timedelta(days=1), seed=seed)
    folder = workspace.root / "simulated"
    folder.mkdir(parents=True, exist_ok=True)
    simulation.reports.to_csv(folder / "reports.csv", index=False)
    simulation.regions.to_csv(folder / "regions.csv", index=False)
    common = {"credit": _CREDIT, "simulated": True, "region": "region"}
    signals = {name: {"column": name} for name in simulation.final}
    draft.set_top_key("title", "A simulated epidemic")
    draft.set_top_key("thresholds", [_THRESHOLD])
    draft.set_key("forecast", "extra_models", _EXTRA_MODELS)
    draft.declare("models", "joint_lstm", {"attributions": True})
    draft.declare(
        "sources",
        "reports",
        {"location": "simulated/reports.csv", **common, "date": "date", "as_of": "as_of", "signals": signals},
    )
    draft.declare(
        "sources",
        "regions",
        {"location": "simulated/regions.csv", **common, "name_column": "name", "population_column": "population"},
    )
    draft.save()
