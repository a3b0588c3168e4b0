"""The forecasting step between the store's reads and writes: its track record goes in, and a batch comes out."""

from collections.abc import Sequence
from typing import Any

from epitide import track_record
from epitide.errors import InputError, suggest
from epitide.fingerprint import fingerprint
from epitide.models.execution.saving import to_bytes
from epitide.models.forecasting import Forecasts, ForecastStep, Setup
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.publication.manifest import forecasting_config
from epitide.pipeline.train import Trained
from epitide.storage.batches import Batch, add_batch, list_batches, restore_batch
from epitide.storage.database.connection import Database, open_store
from epitide.storage.fits import write_model_file
from epitide.storage.forecasts import add_forecasts, recorded_forecasts, track_record_batches
from epitide.storage.problems import replace_problems
from epitide.storage.waves import read_waves
from epitide.vocabulary import ENSEMBLE, Purpose


def check_regions(data: KnownData, regions: Sequence[str]) -> None:
    names = data.region_names()
    for region in regions:
        if region not in names:
            codes = [code for code, name in names.items() if name.casefold() == region.casefold()]
            hint = f"Give its code, '{codes[0]}'." if codes else suggest(region, names)
            raise InputError(f"There is no region '{region}'. {hint}")


class Forecasting(ForecastStep):
    """The step at the data's origin, with what the store knew there.

    `members` are the names that were asked for. `record` fixes the batches of the track record, to reproduce one.
    """

    def __init__(
        self, data: KnownData, setup: Setup, members: Sequence[str], is_trial: bool, record: Sequence[int] | None = None
    ) -> None:
        self._data, self._members, vantage = data, sorted(members), data.vantage
        self.purpose: Purpose = "trial" if is_trial else "live" if data.is_live else "replay"
        with open_store(data.workspace) as db:
            trial = self._members if is_trial else None
            self._record = track_record_batches(db, vantage, trial) if record is None else record
            past, waves = (
                recorded_forecasts(db, self._record),
                read_waves(db, vantage.origin, vantage.known_on, is_trial),
            )
        # The truth comes from this origin's data, not from the stored scores, which follow later revisions.
        truths = data.truths(since=track_record.first_day(vantage.origin))
        super().__init__(data.panels, setup, track_record.with_truths(past, truths), waves)

    def store(self, trained: Sequence[Trained], regions: Sequence[str] = ()) -> Batch:
        """A batch of forecasts, for all regions or only `regions`, unless the newest one has the same inputs."""
        workspace, vantage = self._data.workspace, self._data.vantage
        fits = [(one.model, one.calendar, one.saved and one.saved.version, one.failure) for one in trained]
        inputs = fingerprint(self.key, fits, sorted(regions))
        with open_store(workspace) as db:
            if done := self._done(db, inputs):
                return done
            restore_batch(db, vantage.origin, self.purpose, inputs)
            if done := self._done(db, inputs):
                return done
        # Models always see the whole panel, so a region's forecast does not depend on which others were asked for.
        made = self.run({(one.model, one.calendar): one.fit for one in trained})
        if regions:
            made.table = made.table[made.table["region"].isin(regions)]
            made.problems = [problem for problem in made.problems if problem.region in (None, *regions)]
        used = self._used(made, trained)
        with open_store(workspace) as db:
            batch = Batch(
                batch=db.next_number("batches", "batch"),
                origin_date=vantage.origin,
                known_on=vantage.known_on,
                purpose=self.purpose,
                mode="live" if vantage.origin == workspace.present.today() else "replay",
                members=self._members,
                revised=self._data.revised,
                regions=sorted(regions),
                inputs=inputs,
                model_versions={f"{fit['model']}/{fit['calendar']}": fit["version"] for fit in used},
            )
            recipe = {"today": workspace.today(), "track_record": self._record, "fits": used}
            add_batch(db, batch, {"config": forecasting_config(workspace.config), **recipe})
            add_forecasts(db, batch, made.table, made.weights)
            replace_problems(db, "forecast", batch.batch, made.problems)
        return batch

    def _done(self, db: Database, inputs: str) -> Batch | None:
        """One made with more hindsight does not count, because its fits may go back to later revisions."""
        batches = list_batches(db, self._data.vantage.origin, self._data.vantage.origin)
        alike = [one for one in batches if (one.purpose, one.members) == (self.purpose, self._members)]
        if not alike or alike[-1].reduced or (self.purpose != "trial" and alike[-1] is not batches[-1]):
            return None
        return alike[-1] if alike[-1].inputs == inputs and alike[-1].known_on <= self._data.vantage.known_on else None

    def _used(self, made: Forecasts, trained: Sequence[Trained]) -> list[dict[str, Any]]:
        """Each fit as the manifest lists it. What the ensemble learned is saved here, as no later origin needs it."""
        models = {model.name: model for model in [*self.setup.members, self.setup.ensemble] if model}
        versions = {(one.model, one.calendar): one.saved.version for one in trained if one.saved}
        return [
            {
                "model": name,
                "calendar": calendar,
                "version": versions.get((name, calendar))
                or write_model_file(self._data.workspace, ENSEMBLE, to_bytes(fit.model)),
                "trained_on": fit.trained_on,
                "cause": fit.cause,
                "reason": fit.reason,
                "settings": models[name].model_dump(mode="json", exclude_unset=True),
            }
            for (name, calendar), fit in made.fits.items()
            if fit.model
        ]
