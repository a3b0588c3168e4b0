"""A workspace: one folder with its config, and the place of everything in it."""

from __future__ import annotations

import datetime as dt
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from zoneinfo import ZoneInfo

if TYPE_CHECKING:
    from epitide.config.schema import Config

WORKSPACE_VARIABLE = "EPITIDE_WORKSPACE"
TUNING_FOLDER = "tuning"
TUNING_STORAGE_VARIABLE = "EPITIDE_TUNING_STORAGE"


class Moment(NamedTuple):
    """A point in a workspace's history: its day, and the numbers of its newest delivery and correction."""

    today: dt.date
    last_delivery: int
    last_correction: int


def default_root() -> Path:
    return Path(os.environ.get(WORKSPACE_VARIABLE, ""))


class Workspace:
    def __init__(self, root: str | Path, config: Config | None = None) -> None:
        """`config` stands in for the workspace's own file."""
        from epitide.config.file import CONFIG_NAME  # The settings take a while to load, and `--help` needs none.

        self.root = Path(root).expanduser().resolve()
        self.config_file = self.root / CONFIG_NAME
        self.private = self.root / "store"
        self.database = self.private / "store.duckdb"
        self.packs = self.private / "packs"
        self.deliveries = self.root / "deliveries"
        self.models = self.root / "models"
        self.prefect_home = self.root / "prefect"
        self.published = self.root / "published"
        self.latest = self.published / "latest"
        self._config = config
        self.present: Workspace = self

    @cached_property
    def config(self) -> Config:
        from epitide.config.file import read_config

        return self._config or read_config(self.config_file)

    @property
    def boundaries(self) -> Path | None:
        location = self.config.map.boundaries
        return self.root / Path(location).expanduser() if location else None

    def today(self) -> dt.date:
        return dt.datetime.now(ZoneInfo(self.config.timezone)).date()


class PastWorkspace(Workspace):
    """A workspace with the clock, the config and the deliveries of an earlier moment."""

    def __init__(self, present: Workspace, config: Config, moment: Moment) -> None:
        super().__init__(present.root, config)
        self.present, self.moment = present, moment

    def today(self) -> dt.date:
        return self.moment.today
