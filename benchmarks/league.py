"""Replay a Forecast Hub league through Epitide, and write the forecasts in the league's submission layout.

Only the league's vintages, tasks and locations are read. The tasks give the origins and the signals to forecast.
"""

import argparse
import datetime as dt
import tempfile
import time
from pathlib import Path

import pandas as pd
from standings.scoring import LEAGUE_NAMES, TASK_KEY

from epitide.cli.terminal import messages, progress_bars
from epitide.config.file import ConfigDraft
from epitide.errors import EpitideError
from epitide.models.caveats import caveats_of
from epitide.models.registry import load_forecasters
from epitide.reports.exports.tables import long_forecasts
from epitide.service.connection import prefect_server
from epitide.storage.database.connection import open_store
from epitide.storage.forecasts import current_batches, read_forecasts
from epitide.vocabulary import ENSEMBLE
from epitide.workspace import Workspace


def declare_league(league: Path, root: Path, forecast_signals: set[str]) -> None:
    largest = pd.read_parquet(league / "vintages.parquet").groupby("signal", observed=True)["value"].max()
    draft = ConfigDraft(root / "epitide.toml")
    columns = {signal: {"column": "value", "where": {"signal": signal}} for signal in largest.index}
    layout = {"date": "date", "region": "location", "as_of": "as_of", "signals": columns}
    draft.declare("sources", "vintages", {"location": str(league / "vintages.parquet"), **layout})
    details = {"region": "code", "name_column": "name", "population_column": "population"}
    draft.declare("sources", "locations", {"location": str(league / "locations.csv"), **details})
    for signal in largest.index.difference(list(forecast_signals)):
        draft.declare("signals", signal, {"forecast": False, "kind": "rate" if largest[signal] <= 1 else "count"})
    draft.save()


def replay(workspace: Workspace, origins: list[dt.date], models: list[str]) -> None:
    with progress_bars(), prefect_server(workspace):
        from epitide.flows import backtest, stages

        stages.ingest(str(workspace.root))
        backtest.backtest(str(workspace.root), origins=origins, models=models)


def submission(workspace: Workspace, origin: dt.date, model: str) -> pd.DataFrame:
    with open_store(workspace) as db:
        batches = current_batches(db, origin)
        forecasts = read_forecasts(db, batches)
    if any(batch.revised or batch.known_on > origin for batch in batches):
        raise EpitideError(f"The league has no vintage from {origin} or earlier, so that origin cannot be replayed.")
    weekly = forecasts[(forecasts["model"] == model) & (forecasts["period"] == "week")]
    rows = long_forecasts(weekly).rename(columns=LEAGUE_NAMES)
    return rows[[*TASK_KEY, "quantile", "value"]].astype({"origin": "M8[s]", "target_end_date": "M8[s]"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("league", type=Path, metavar="LEAGUE_DIR")
    parser.add_argument("out", type=Path, metavar="OUT.parquet")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="replay every Nth origin")
    parser.add_argument("--model", action="append", metavar="M", help="run only this; repeat it for their ensemble")
    parser.add_argument("--with", action="append", default=[], dest="extra", metavar="M", help="add this member")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="work in this folder and keep it, to resume or query")
    arguments = parser.parse_args()
    if arguments.every < 1:
        parser.error("--every must be 1 or more")

    models = [*(arguments.model or [ENSEMBLE]), *arguments.extra]
    written = models[0] if len(models) == 1 else ENSEMBLE
    started, league = time.monotonic(), arguments.league.resolve()
    tasks = pd.read_parquet(league / "tasks.parquet", columns=["origin", "signal"])
    origins = sorted(set(pd.to_datetime(tasks["origin"]).dt.date))[:: arguments.every]
    with tempfile.TemporaryDirectory() as scratch:
        workspace = Workspace(arguments.keep or scratch)
        declare_league(league, workspace.root, set(tasks["signal"]))
        running = [forecaster.name for forecaster in load_forecasters(workspace.config, models)]
        replay(workspace, origins, models)
        forecasts = pd.concat([submission(workspace, origin, written) for origin in origins])
    forecasts.attrs["caveats"] = caveats_of(running)
    forecasts.to_parquet(arguments.out, index=False)
    messages.print(f"Replayed {len(origins)} origins in {time.monotonic() - started:.0f} s, and wrote {arguments.out}.")


if __name__ == "__main__":
    try:
        main()
    except (EpitideError, OSError) as error:
        raise SystemExit(f"Error: {error}") from None
