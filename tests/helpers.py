"""A tiny workspace with a clock of its own, driven through the stages without Prefect."""

import datetime as dt

from epitide.config.file import ConfigDraft
from epitide.models.registry import load_forecasters
from epitide.operations.exports.tables import EXPORTS
from epitide.pipeline.forecast import forecast
from epitide.pipeline.ingest import ingest_source
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.origins import choose_vantage
from epitide.pipeline.publish import publish
from epitide.pipeline.score import score
from epitide.pipeline.train import Contexts, train
from epitide.workspace import Workspace

SETTINGS = "[forecast]\nmodels = []\ndays = 3\nweeks = 1\n[training]\nworkers = 1\n"


def day(number):
    """Day 0 is a Sunday, so days 0 to 6 are one week."""
    return dt.date(2024, 1, 7) + dt.timedelta(days=number)


def flat(value, days, regions=("A",)):
    return [(region, number, value) for region in regions for number in days]


class TinyWorkspace(Workspace):
    def __init__(self, root, settings=SETTINGS):
        super().__init__(root)
        self.root.mkdir(parents=True, exist_ok=True)
        self.config_file.write_text(settings)
        self.now = 21

    def today(self):
        return day(self.now)

    def declare(self, group, name, **values):
        draft = ConfigDraft(self.config_file)
        draft.declare(group, name, values)
        draft.save()
        self.__dict__.pop("config", None)

    def declare_source(self, name, cumulative=False, **settings):
        signals = {"cases": {"column": "cases", "cumulative": cumulative}}
        self.declare("sources", name, location=f"{name}.csv", date="date", region="region", signals=signals, **settings)

    def deliver(self, rows, source="main", as_of=None):
        """Ingest rows of region, day number, value and, for an archive, the day number on which it became known."""
        header = "region,date,cases" + ",as_of" * (len(rows[0]) == 4)
        if source not in self.config.sources:
            self.declare_source(source, **({"as_of": "as_of"} if len(rows[0]) == 4 else {}))
        lines = [",".join(map(str, [region, day(n), value, *map(day, known)])) for region, n, value, *known in rows]
        (self.root / f"{source}.csv").write_text("\n".join([header, *lines]) + "\n")
        return ingest_source(self, source, day(self.now if as_of is None else as_of))

    def forecast(self, origin=None, regions=(), members=(), vantage=None):
        """Train and forecast, and return the data that was used. `members` are forecasters beyond the config's."""
        data = KnownData(self, vantage or choose_vantage(self, None if origin is None else day(origin)))
        contexts, forecasters = Contexts(data), [*load_forecasters(self.config), *members]
        self.trained = [one for forecaster in forecasters for one in train(data, contexts, forecaster, 7)]
        self.batch = forecast(data, contexts, forecasters, self.trained, regions)
        return data

    def run(self, origin=None, **options):
        data = self.forecast(origin, **options)
        score(self, data)
        return publish(data)

    def export(self, table, as_of=None):
        return EXPORTS[table](self, None if as_of is None else day(as_of))

    def publications(self):
        return sorted(folder.name for folder in self.published.iterdir() if not folder.is_symlink())
