"""Fetching one source and storing what is new in it."""

import datetime as dt
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from typing import Literal

from epitide.config.catalog import load_catalog
from epitide.config.sources import SourceSettings
from epitide.errors import BadDeliveryError, EpitideError, InputError, suggest
from epitide.pipeline.corrections.rebuilding import read_again_if_redeclared
from epitide.pipeline.fetching import fetch_again
from epitide.pipeline.gate import judge
from epitide.pipeline.lost_parts import remember_parts, with_lost_parts
from epitide.pipeline.reading import extent_in, read_file, reading_digest, store_reading
from epitide.problems import Problem, ProblemKind
from epitide.sources.fetch import NotInMirrorError
from epitide.sources.fetching.secrets import without_secrets
from epitide.sources.parse import Parsed, describe
from epitide.storage import deliveries
from epitide.storage.database.connection import open_store, utc_now
from epitide.storage.deliveries import Delivery
from epitide.storage.files import scratch_folder
from epitide.storage.observations.writing import confirm_again
from epitide.storage.problems import read_problems, replace_problems
from epitide.wording import counted
from epitide.workspace import Workspace

Inspect = Callable[[Parsed], None]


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


def ingest_source(
    workspace: Workspace, name: str, as_of: dt.date, accept: bool = False, inspect: Inspect | None = None
) -> IngestOutcome:
    """A source that fails is recorded as a problem and changes no observation; the outcome carries its error.

    `accept` lets through a file that was withdrawn before, or that the gate would hold. `inspect` sees
    what the file holds before it is stored, and may refuse it. With that, even an unchanged file is read.
    """
    catalog = load_catalog(workspace.config)
    source, missing = catalog.sources[name], False
    try:
        outcome = _ingest(workspace, name, source, as_of, accept, inspect)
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


def _ingest(
    workspace: Workspace, name: str, source: SourceSettings, as_of: dt.date, accept: bool, inspect: Inspect | None
) -> IngestOutcome:
    settings = reading_digest(source)
    with open_store(workspace) as db:
        last = deliveries.last_delivery(db, name, as_of)
    with scratch_folder(workspace) as scratch:
        fetched = fetch_again(workspace, source, last, scratch)
        validators = asdict(fetched.validators)
        repeated = last is not None and (last.sha256, last.settings) == (fetched.sha256, settings)
        if inspect and last and repeated:
            inspect(read_file(source, workspace.root / last.path))
        with open_store(workspace) as db:
            if last and repeated and (last.as_of == as_of or source.as_of is not None):
                deliveries.update_delivery(db, last.delivery, **validators)  # A server can mark the same content anew.
                return IngestOutcome(name, source.optional, "unchanged")
            number, ledger = db.next_number("deliveries", "delivery"), deliveries.list_deliveries(db, name)
        path = deliveries.keep_file(workspace, name, fetched.path, fetched.file_name, fetched.sha256)
    delivery = Delivery(number, name, utc_now(), as_of, fetched.location, path, fetched.sha256, settings, **validators)
    if last and repeated and not fetched.fault and _store_repeat(workspace, delivery, last):
        return IngestOutcome(name, source.optional, "unchanged")
    try:
        if fetched.fault:
            raise BadDeliveryError(f"{fetched.fault} The pages are in {path}.")
        if not (accept or repeated):
            _refuse_if_withdrawn(delivery, ledger)
        parsed = read_file(source, workspace.root / path, workspace.root / last.path if last else None)
        if inspect and not repeated:
            inspect(parsed)
        if not repeated:
            parsed = with_lost_parts(workspace, source, parsed, last)
            with open_store(workspace) as db:
                verdict = judge(db, workspace.config, delivery, parsed, last, source)
            objection = without_secrets(verdict.objection or "", source)
            if objection and (not accept or _is_other_than_held(delivery, objection, last, ledger)):
                delivery = replace(delivery, too_small=True)
                changed = "The file has changed since it was held, so it was not accepted. " if accept else ""
                raise BadDeliveryError(f"{changed}{objection} {_ways_out(delivery, ledger)}")
            parsed = replace(parsed, problems=[*parsed.problems, *verdict.doubts])
    except BadDeliveryError as error:
        with open_store(workspace) as db:
            deliveries.record_quarantine(db, delivery, without_secrets(str(error), source))
        raise
    remember_parts(workspace, source, parsed, delivery)
    # Only now is a changed declaration known to work, and so fit to be applied to the earlier files.
    corrected = read_again_if_redeclared(workspace, name, source)
    with open_store(workspace) as db:
        deliveries.record_delivery(db, delivery)
        added = store_reading(db, delivery, parsed) + corrected
        problems = [*parsed.problems, *(read_problems(db, "reading", [name]) if corrected else ())]
    if repeated:
        return IngestOutcome(name, source.optional, "unchanged")
    return IngestOutcome(name, source.optional, "accepted", added, describe(parsed), problems)


def _is_other_than_held(delivery: Delivery, objection: str, last: Delivery | None, ledger: Sequence[Delivery]) -> bool:
    """A person accepts the evidence that they saw. Its words count too, since some feeds differ at every fetch."""
    refused = [one for one in ledger if one.status != "accepted"]
    if any(one.sha256 == delivery.sha256 or objection in (one.reason or "") for one in refused):
        return False
    since = last.delivery if last else 0
    return any(one.status == "quarantined" and one.too_small and one.delivery > since for one in refused)


def _ways_out(delivery: Delivery, ledger: Sequence[Delivery]) -> str:
    """A file that is held day after day keeps its first number."""
    held = (delivery.sha256, delivery.settings, "quarantined")
    number = next((one for one in ledger if (one.sha256, one.settings, one.status) == held), delivery).delivery
    return (
        f"It is held as delivery {number}, and nothing of it is stored. If it is right, run "
        f"`epitide ingest --source {shlex.quote(delivery.source)} --accept`. If not, run "
        f"`epitide withdraw {number} --reason TEXT`; or withdraw the earlier delivery, if that was the wrong one."
    )


def _refuse_if_withdrawn(delivery: Delivery, ledger: Sequence[Delivery]) -> None:
    """Otherwise the next run would fetch the wrong file again, and undo its withdrawal."""
    same = [one for one in ledger if one.sha256 == delivery.sha256]
    if (judged := [one for one in same if one.status != "quarantined"]) and judged[-1].status == "withdrawn":
        raise BadDeliveryError(
            f"This is the file of delivery {judged[-1].delivery}, which was withdrawn. Put the right one in its place, "
            f"or take it after all with `epitide ingest --source {shlex.quote(delivery.source)} --accept`."
        )


def _store_repeat(workspace: Workspace, delivery: Delivery, last: Delivery) -> bool:
    """The same file on a later day confirms its values against any back-dated delivery to come.

    That needs no reading, unless the store cannot tell its values from those of another file of the same day.
    """
    with open_store(workspace) as db:
        ledger = deliveries.list_deliveries(db, last.source)
        if sum((one.as_of, one.status) == (last.as_of, "accepted") for one in ledger) > 1:
            return False
        confirm_again(db, delivery.source, delivery.delivery, delivery.as_of, last.as_of)
        deliveries.record_delivery(db, replace(delivery, row_count=last.row_count, **asdict(extent_in(last))))
    return True
