"""The data as it was known from one vantage. Every later step sees the observations only through this."""

from epitide.config.catalog import load_catalog
from epitide.quality.prepare import VERSION_DAYS, Delivered, Prepared
from epitide.storage.database.connection import open_store
from epitide.storage.database.memory import release_memory
from epitide.storage.observations.reading import known_observations, recent_versions
from epitide.storage.regions import known_events, read_regions
from epitide.storage.suppressed import with_slack
from epitide.vocabulary import Vantage
from epitide.workspace import Workspace

_LARGE_CELLS = 1_000_000


def read_delivered(workspace: Workspace, vantage: Vantage) -> Delivered:
    catalog = load_catalog(workspace.config)
    with open_store(workspace) as db:
        return Delivered(
            observations=with_slack(db, known_observations(db, catalog.sources, vantage), vantage.known_on),
            versions=recent_versions(db, catalog.sources, vantage, VERSION_DAYS),
            regions=read_regions(db, list(catalog.sources)),
            events=known_events(db, catalog.sources, vantage.known_on),
            regions_by_preset={
                preset.name: set(read_regions(db, preset.source_names(preset.sources))["region"])
                for preset in catalog.presets
            },
        )


class KnownData(Prepared):
    def __init__(
        self, workspace: Workspace, vantage: Vantage, delivered: Delivered | None = None, trust_tails: bool = False
    ) -> None:
        self.workspace, self.is_live = workspace, vantage.origin == workspace.today()
        super().__init__(
            delivered or read_delivered(workspace, vantage), workspace.config, vantage, self.is_live, trust_tails
        )
        self.release_memory()

    def release_memory(self) -> None:
        """After a step that freed much. Small data is not worth the time."""
        if sum(signal.values.size for panel in self.panels for signal in panel.signals.values()) >= _LARGE_CELLS:
            release_memory()
