"""Fetching one source and storing what is new in it."""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Literal

from epitide.config.catalog import load_catalog
from epitide.config.fetching import FetchSettings
from epitide.config.sources import SourceSettings
from epitide.errors import BadDeliveryError, EpitideError, InputError, suggest
from epitide.pipeline.kept import kept_copy
from epitide.problems import Problem, ProblemKind
from epitide.sources.describe import describe
from epitide.sources.fetch import NotInMirrorError, fetch
from epitide.sources.fetching.credentials import without_secrets
from epitide.sources.fetching.shrinkage import Extent, describe_loss, extent_of
from epitide.sources.parse import Parsed, columns_of, parse
from epitide.storage import deliveries
from epitide.storage.database.connection import open_store, utc_now
from epitide.storage.deliveries import Delivery
from epitide.storage.events import add_events
from epitide.storage.files import digest, scratch_folder
from epitide.storage.observations import add_observations, confirm_again, withdraw_misreadings
from epitide.storage.problems import replace_problems
from epitide.storage.regions import update_regions
from epitide.wording import counted
from epitide.workspace import Workspace

_NOT_ABOUT_READING = {"optional", "credit", "simulated", *FetchSettings.model_fields} - {"records"}


@dataclass(frozen=True)
class IngestOutcome:
    source: str
    optional: bool
    status: Literal["accepted", "unchanged", "quarantined", "unavailable", "absent"]
    """`absent` is a preset's file for one region that the mirrors have never held."""
    added: int = 0
    understood: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    error: EpitideError | None = None

    @property
    def summary(self) -> str:
        return f"Source '{self.source}': {self.status}, {counted(self.added, 'new or revised observation')}."


def choose_sources(workspace: Workspace, only: Sequence[str] = ()) -> list[str]:
    declared = load_catalog(workspace.config).sources
    if not declared:
        raise InputError("This workspace has no source. Declare one with `epitide add` or `epitide init --preset`.")
    for name in only:
        if name not in declared:
            raise InputError(f"There is no source '{name}'. {suggest(name, declared)}")
    return [name for name in declared if name in only or not only]


def ingest_source(workspace: Workspace, name: str, as_of: dt.date) -> IngestOutcome:
    """A source that fails is recorded as a problem and changes no observation; the outcome carries its error."""
    catalog = load_catalog(workspace.config)
    source, missing = catalog.sources[name], False
    try:
        outcome = _ingest(workspace, name, source, as_of)
    except EpitideError as error:
        status: Literal["quarantined", "unavailable"]
        status = "quarantined" if isinstance(error, BadDeliveryError) else "unavailable"
        named = type(error)(f"Source '{name}': {without_secrets(str(error), source)}")
        outcome = IngestOutcome(name, source.optional, status, error=named)
        missing = isinstance(error, NotInMirrorError)
    with open_store(workspace) as db:
        if missing and name in catalog.regional_sources and not deliveries.last_delivery(db, name, dt.date.max):
            outcome = IngestOutcome(name, source.optional, "absent")
        problems = [Problem(ProblemKind(f"source_{outcome.status}"), str(outcome.error))] if outcome.error else []
        replace_problems(db, "fetch", name, problems)
    return outcome


def required_failures(outcomes: Sequence[IngestOutcome]) -> dict[str, EpitideError]:
    return {outcome.source: outcome.error for outcome in outcomes if outcome.error and not outcome.optional}


@contextmanager
def reporting_failures(outcomes: Sequence[IngestOutcome]) -> Iterator[None]:
    """Let the block work on the stored data, then raise one error for all the required sources that failed."""
    errors = list(required_failures(outcomes).values())
    try:
        yield
    except EpitideError as later:
        errors.append(later)
    if errors:
        raise type(errors[0])("\n".join(map(str, errors)))


def _ingest(workspace: Workspace, name: str, source: SourceSettings, as_of: dt.date) -> IngestOutcome:
    settings = digest(source.model_dump_json(exclude=_NOT_ABOUT_READING, exclude_defaults=True))
    with open_store(workspace) as db:
        last = deliveries.last_delivery(db, name, as_of)
    with scratch_folder(workspace) as scratch:
        fetched = fetch(source, workspace.root, scratch, kept_copy(workspace, last) if last else None)
        validators = asdict(fetched.validators)
        repeated = last is not None and (last.sha256, last.settings) == (fetched.sha256, settings)
        with open_store(workspace) as db:
            if last and repeated and (last.as_of == as_of or source.as_of is not None):
                deliveries.update_validators(db, last.delivery, **validators)
                return IngestOutcome(name, source.optional, "unchanged")
            number = deliveries.next_delivery_number(db)
        path = deliveries.keep_file(workspace, name, fetched.path, fetched.file_name, fetched.sha256)
    delivery = Delivery(number, name, utc_now(), as_of, fetched.location, path, fetched.sha256, settings, **validators)
    if last and repeated and not fetched.fault and _store_repeat(workspace, delivery, last):
        return IngestOutcome(name, source.optional, "unchanged")
    try:
        if fetched.fault:
            raise BadDeliveryError(f"{fetched.fault} The pages are in {path}.")
        parsed = _read(source, workspace.root / path, workspace.root / last.path if last else None)
        extent = extent_of(parsed)
        # Other settings, such as a narrower `where`, are meant to give other amounts.
        if last and last.settings == settings and not _accepts_smaller(workspace, name, as_of):
            _refuse_if_shrunken(last, extent, source.limits.shrink, as_of)
    except BadDeliveryError as error:
        with open_store(workspace) as db:
            deliveries.record_quarantine(db, delivery, without_secrets(str(error), source))
        raise
    problems = [replace(problem, detail=without_secrets(problem.detail, source)) for problem in parsed.problems]
    added = _store(workspace, replace(delivery, **asdict(extent)), replace(parsed, problems=problems))
    if repeated:
        return IngestOutcome(name, source.optional, "unchanged")
    return IngestOutcome(name, source.optional, "accepted", added, describe(parsed), problems)


def _extent(delivery: Delivery) -> Extent:
    return Extent(delivery.value_count, delivery.region_count, delivery.first_date, delivery.last_date)


def _accepts_smaller(workspace: Workspace, name: str, as_of: dt.date) -> bool:
    return any(override.source == name and override.covers(as_of) for override in workspace.config.overrides)


def _refuse_if_shrunken(last: Delivery, extent: Extent, allowed_share: float, as_of: dt.date) -> None:
    if loss := describe_loss(_extent(last), extent, allowed_share):
        raise BadDeliveryError(
            f"The file is much smaller than the one of {last.as_of}: {loss}. If that is right, add an entry under "
            f'[[overrides]] with action = "accept_smaller", source = "{last.source}", date = {as_of} and a reason.'
        )


def _read(source: SourceSettings, path: Path, last_path: Path | None) -> Parsed:
    try:
        return parse(source, path)
    except BadDeliveryError as error:
        if last_path and (new := _replacing_columns(source, path, last_path)):
            raise BadDeliveryError(f"{error} New since the last accepted file: {new}.") from None
        raise
    except (EpitideError, OSError):
        raise
    except Exception as error:  # A file that trips the reader must not stop the other sources.
        raise BadDeliveryError(f"The file could not be read ({type(error).__name__}: {error}). See {path}.") from error


def _replacing_columns(source: SourceSettings, path: Path, last_path: Path) -> str:
    """Name the first few new columns, if others have gone."""
    with suppress(Exception):  # This only adds to a refusal, whose own cause must get through.
        before, now = columns_of(source, last_path), columns_of(source, path)
        if set(before) - set(now):
            return ", ".join([f"'{column[:60]}'" for column in now if column and column not in before][:10])
    return ""


def _store_repeat(workspace: Workspace, delivery: Delivery, last: Delivery) -> bool:
    """The same file on a later day confirms its values against any back-dated delivery to come.

    That needs no reading, unless the store cannot tell its values from those of another file of the same day.
    """
    with open_store(workspace) as db:
        ledger = deliveries.list_deliveries(db)
        if sum((one.source, one.as_of, one.status) == (last.source, last.as_of, "accepted") for one in ledger) > 1:
            return False
        confirm_again(db, delivery.source, delivery.delivery, delivery.as_of, last.as_of)
        deliveries.record_delivery(db, replace(delivery, row_count=last.row_count, **asdict(_extent(last))))
    return True


def _store(workspace: Workspace, delivery: Delivery, parsed: Parsed) -> int:
    with open_store(workspace) as db:
        added = add_observations(db, delivery.source, delivery.delivery, delivery.as_of, parsed.observations)
        last = deliveries.last_delivery(db, delivery.source, delivery.as_of)
        if last and last.sha256 == delivery.sha256 and last.settings != delivery.settings:
            withdraw_misreadings(db, delivery.source, delivery.delivery, delivery.sha256, parsed.observations)
        added += add_events(db, delivery, parsed.events)
        newest = deliveries.last_delivery(db, delivery.source, dt.date.max)
        back_dated = newest is not None and newest.as_of > delivery.as_of
        update_regions(db, delivery.source, parsed.regions, back_dated=back_dated)
        if not back_dated:
            replace_problems(db, "delivery", delivery.source, parsed.problems)
        deliveries.record_delivery(db, replace(delivery, row_count=parsed.row_count, added=added))
    return added
