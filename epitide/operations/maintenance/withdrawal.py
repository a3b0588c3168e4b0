"""Taking back a wrong delivery, or rejecting one that the gate holds."""

import datetime as dt
from dataclasses import dataclass
from itertools import takewhile

from epitide.config.catalog import load_catalog
from epitide.errors import InputError
from epitide.operations.notifications.notices import publication_notices
from epitide.operations.notifications.sending import raise_notices, send_pending
from epitide.pipeline.corrections.rebuilding import rebuild
from epitide.pipeline.corrections.redoing import Redone, settle
from epitide.pipeline.jobs import Job, Request, check_names
from epitide.pipeline.origins import has_data
from epitide.pipeline.publish import Published
from epitide.storage import publications
from epitide.storage.batches import Batch, list_batches
from epitide.storage.database.connection import open_store
from epitide.storage.deliveries import Delivery, list_deliveries, update_delivery
from epitide.storage.problems import replace_problems
from epitide.storage.runs import recorded_run
from epitide.vocabulary import Vantage
from epitide.workspace import Workspace


@dataclass(frozen=True)
class Withdrawal:
    """`deliveries` is empty if it had been withdrawn before. `twin` is another delivery of the file that stands."""

    deliveries: list[int]
    twin: int | None
    voided: list[str]
    redone: Redone
    published: Published | None


def withdraw(workspace: Workspace, number: int, reason: str) -> Withdrawal:
    """Also withdraws the unchanged repeats that followed it. If it is interrupted, it or the next run finishes."""
    if not reason.strip():
        raise InputError("--reason is empty. Say what was wrong: it is shown on the publications that used it.")
    check_names(workspace.config)
    with recorded_run(workspace, "withdraw"):
        with open_store(workspace) as db:
            ledger, before = list_deliveries(db), publications.list_publications(db, workspace)
        wrong = _find(ledger, number)
        accepted = [one for one in ledger if (one.source, one.status) == (wrong.source, "accepted")]
        later = [one for one in accepted if one.delivery >= number and wrong.status == "accepted"]
        if taken := [one.delivery for one in takewhile(lambda one: one.sha256 == wrong.sha256, later)]:
            source = load_catalog(workspace.config).sources.get(wrong.source)
            rebuild(workspace, wrong.source, source, reason.strip(), taken)
        elif wrong.status == "quarantined":
            taken = [_reject(workspace, wrong, reason.strip())]
        redone = settle(workspace)
        published = _publish_corrected(workspace, redone) if has_data(workspace, workspace.today()) else None
        with open_store(workspace) as db:
            voided = [one for one in publications.list_publications(db, workspace) if one.voided and one not in before]
    send_pending(workspace)
    twins = [*[one for one in accepted if one.delivery < number][-1:], *later[len(taken) :]]
    twin = next((one.delivery for one in twins if one.sha256 == wrong.sha256), None)
    return Withdrawal(taken, twin, [one.publication for one in voided], redone, published)


def _find(ledger: list[Delivery], number: int) -> Delivery:
    found = next((one for one in ledger if one.delivery == number), None)
    if found is None:
        raise InputError(f"There is no delivery {number}. `epitide export deliveries` lists them.")
    if found.status == "quarantined" and not found.too_small:
        raise InputError(f"Delivery {number} was quarantined, so nothing of it is stored, or can be withdrawn.")
    return found


def _reject(workspace: Workspace, held: Delivery, reason: str) -> int:
    """Nothing of it is stored, so nothing is done again. No later withdrawal lets it in."""
    with open_store(workspace) as db:
        update_delivery(db, held.delivery, status="withdrawn", reason=reason)
        if list_deliveries(db, held.source)[-1].delivery == held.delivery:
            replace_problems(db, "fetch", held.source, [])
    return held.delivery


def _publish_corrected(workspace: Workspace, redone: Redone) -> Published | None:
    """What would now be the latest, so that the page is right at once."""
    job = Job(workspace, Request(job="publish"))
    job.score()
    if not (batches := redone.published or _left_unpublished(workspace)):
        return None
    batch = max(batches, key=lambda batch: (batch.origin_date, batch.batch))
    data = job.load(Vantage(batch.origin_date, batch.known_on))
    published = job.publish(data, batch)
    if published.is_latest:
        raise_notices(workspace, publication_notices(data, published.batches))
    return published


def _left_unpublished(workspace: Workspace) -> list[Batch]:
    """By a withdrawal that was killed after it had repeated the runs."""
    with open_store(workspace) as db:
        owed = publications.correction_owed(db, publications.latest_name(workspace))
        return [batch for batch in list_batches(db, dt.date.min, dt.date.max) if batch.batch == owed]
