"""Record what a release promised: a workspace that it wrote, and the names that it offered.

Run it from a checkout of that release: `python PATH/TO/record.py FORMAT_VERSION`. It writes `format-N.tar.xz` and
`format-N.json` beside itself. Files that are already committed are never made again.
"""

import datetime as dt
import json
import os
import runpy
import sys
import tarfile
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
LAST_DAY = dt.date(2024, 6, 2)
CONFIG = """\
title = "A simulated epidemic"

[forecast]
days = 7
weeks = 2

[training]
first_run_replays = 3
workers = 1

[sources.reports]
location = "reports.csv"
simulated = true
date = "date"
region = "region"
signals.cases.column = "cases"

[sources.regions]
location = "regions.csv"
simulated = true
region = "region"
name_column = "name"
population_column = "population"
"""
TABLES = ["observations", "versions", "forecasts", "rises", "waves", "trends", "weights", "scores", "problems"]


def write_workspace(folder):
    """Two live runs, nine days apart, with a revised delivery between them. The exports go into `exports/`."""
    from epitide import api
    from epitide.models.simulation import simulate
    from epitide.service.connection import prefect_server
    from epitide.workspace import Workspace

    simulation = simulate(LAST_DAY, seed=3, regions=3, days=240)
    root, today = folder / "workspace", LAST_DAY
    root.mkdir()
    (root / "epitide.toml").write_text(CONFIG)
    simulation.regions.to_csv(root / "regions.csv", index=False)
    Workspace.today = lambda self: today
    with prefect_server(Workspace(root)):
        from epitide.flows import daily, stages

        for days_back, flow in [(9, daily.daily), (5, stages.ingest), (0, daily.daily)]:
            today = LAST_DAY - dt.timedelta(days=days_back)
            known = simulation.reports[simulation.reports["as_of"] <= str(today)]
            known = known.drop_duplicates(["region", "date"], keep="last")
            known[["date", "region", "cases"]].to_csv(root / "reports.csv", index=False)
            flow(str(root))
    (folder / "exports").mkdir()
    tables = api.open_workspace(root)
    for name in TABLES:
        tables.table(name).to_parquet(folder / "exports" / f"{name}.parquet")
    for name in ("observations", "forecasts", "rises", "waves", "trends"):
        day = LAST_DAY - dt.timedelta(days=9)
        tables.table(name, day).to_parquet(folder / "exports" / f"{name}-as-of-{day}.parquet")


def kept(member):
    """Prefect's history and the pages' copy of Plotly are large, and no part of the format."""
    path = Path(member.name)
    if "prefect" in path.parts or path.name.startswith("plotly") or path.suffix == ".lock":
        return None
    member.uname = member.gname = ""
    return member


if __name__ == "__main__":
    os.environ["DO_NOT_TRACK"] = "1"
    sys.path.insert(0, str(Path.cwd()))
    name = f"format-{sys.argv[1]}"
    surface = runpy.run_path(str(HERE / "surface.py"))["public_surface"]()
    (HERE / f"{name}.json").write_text(json.dumps(surface, indent=1, sort_keys=True) + "\n")
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(HERE / f"{name}.tar.xz", "w:xz") as archive:
        write_workspace(Path(scratch))
        for part in ("workspace", "exports"):
            archive.add(Path(scratch, part), part, filter=kept)
