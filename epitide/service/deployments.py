"""The one definition of the deployments, fitted to a workspace."""

from importlib.resources import files
from typing import Any

import yaml

from epitide.workspace import WORKSPACE_VARIABLE, Workspace

_HEADING = "# Written by `epitide deployments`. Change epitide.toml and write it again, rather than editing it.\n"


def describe_deployments(workspace: Workspace, pool: str | None = None) -> dict[str, Any]:
    """The content of `prefect.yaml`, with the workspace's folder, time zone and schedules."""
    project: dict[str, Any] = yaml.safe_load((files("epitide.service") / "prefect.yaml").read_text(encoding="utf-8"))
    shared_pool = project["definitions"]["pool"]
    shared_pool["name"] = pool or shared_pool["name"]
    shared_pool["job_variables"]["env"][WORKSPACE_VARIABLE] = str(workspace.root)
    crons = workspace.config.schedule.model_dump()
    for deployment in project["deployments"]:
        cron = crons.get(deployment["name"])
        # Prefect keeps the old schedules when it is given none, and their old state when it is not told the new one.
        deployment["schedules"] = [
            {**default, "cron": cron or default["cron"], "timezone": workspace.config.timezone, "active": bool(cron)}
            for default in deployment.get("schedules", [])
        ]
    return project


def deployments_file(workspace: Workspace, pool: str | None = None) -> str:
    return _HEADING + yaml.safe_dump(describe_deployments(workspace, pool), sort_keys=False, allow_unicode=True)
