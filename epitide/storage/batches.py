"""Batches: the forecasts that one run made from one origin. None is ever replaced, so each use chooses among them."""

import datetime as dt
import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from epitide.storage.database.connection import Database
from epitide.vocabulary import Mode, Purpose

# A condition on `batches`. The newest whole batch and those after it can still be published.
SUPERSEDED = """
origin_date < (SELECT max(origin_date) FROM batches WHERE regions = [] AND purpose != 'trial' AND NOT voided)
"""


@dataclass(frozen=True)
class Batch:
    """`purpose` is `live` for the forecast of the day, and `trial` where other members were tried without publishing.

    `mode` says whether it was made on its origin day. `regions` is empty for all. `inputs` is a fingerprint of all
    that decided it. `shown` is when it was first published on that day. `published` is the same in the history as
    it would have been without the data that corrections took back.
    """

    batch: int
    origin_date: dt.date
    known_on: dt.date
    purpose: Purpose
    mode: Mode
    members: list[str]
    revised: bool
    regions: list[str]
    inputs: str
    model_versions: dict[str, str]
    reduced: bool = False
    published: dt.datetime | None = None
    shown: dt.datetime | None = None


def add_batch(db: Database, batch: Batch, recipe: dict[str, Any]) -> None:
    """The recipe is all that is needed to make it again, besides the store's history and the saved models."""
    row = {key: value for key, value in asdict(batch).items() if key not in ("published", "shown")}
    row |= {"model_versions": json.dumps(batch.model_versions), "scored": False, "last_delivery": db.last_delivery}
    db.insert("batches", **row)
    corrections = db.next_number("corrections", "correction") - 1
    state = {"batch": batch.batch, "last_delivery": db.last_delivery, "last_correction": corrections}
    db.insert("recipes", batch=batch.batch, recipe=json.dumps(state | recipe, default=str))


def restore_batch(db: Database, origin: dt.date, purpose: Purpose, inputs: str) -> None:
    """A voided batch holds after all if the corrected data gives it the very same inputs."""
    db.execute(
        """
        UPDATE batches SET voided = false, scored = false WHERE batch = (
            SELECT min(batch) FROM batches WHERE (origin_date, purpose, inputs) = ($origin, $purpose, $inputs)
            AND voided
            AND batch > (SELECT coalesce(max(batch), 0) FROM batches WHERE origin_date = $origin AND NOT voided)
        )
        """,
        origin=origin,
        purpose=purpose,
        inputs=inputs,
    )


def read_recipe(db: Database, batch: int) -> dict[str, Any]:
    return dict(json.loads(db.value("SELECT recipe FROM recipes WHERE batch = $batch", batch=batch) or "{}"))


def list_batches(db: Database, since: dt.date, until: dt.date) -> list[Batch]:
    """Those from these origins that no correction has voided, by origin and then by age."""
    records = db.records(
        """
        SELECT * EXCLUDE (scored, last_delivery, voided) FROM batches LEFT JOIN (
            SELECT batch, made_on AS origin_date, min(published_at) FILTER (NOT voided) AS published,
                   min(published_at) FILTER (NOT remade) AS shown
            FROM (SELECT *, unnest(batches) AS batch FROM publications) GROUP BY batch, made_on
        ) USING (batch, origin_date)
        WHERE origin_date BETWEEN $since AND $until AND NOT voided ORDER BY origin_date, batch
        """,
        since=since,
        until=until,
    )
    return [Batch(**record | {"model_versions": json.loads(record["model_versions"])}) for record in records]


def newest(batches: Sequence[Batch]) -> list[Batch]:
    """The last whole batch and the partial ones after it. In every list of batches, a series' last forecast counts."""
    return list(batches[max((at for at, batch in enumerate(batches) if not batch.regions), default=0) :])


def completing(db: Database, batch: Batch) -> list[Batch]:
    """A batch, after those that carry forward the regions which it leaves out. Published ones are preferred."""
    if not batch.regions:
        return [batch]
    earlier = [one for one in list_batches(db, dt.date.min, batch.origin_date) if one.purpose != "trial"]
    earlier.sort(key=lambda one: (one.origin_date, one.origin_date < batch.origin_date and bool(one.published)))
    return newest([*(one for one in earlier if one.batch != batch.batch), batch])


def of_record(batches: Sequence[Batch]) -> list[Batch]:
    """Of one origin's batches, those that stand for it: the first that were published live, or else the newest."""
    live = [(batch.published, batch) for batch in batches if batch.purpose == "live" and batch.published]
    first_last = [batch for _, batch in sorted(live, key=lambda pair: (pair[0], pair[1].batch), reverse=True)]
    return first_last or newest([batch for batch in batches if batch.purpose != "trial"])


def of_trial(batches: Sequence[Batch], members: Sequence[str]) -> list[Batch]:
    return newest([batch for batch in batches if batch.purpose == "trial" and batch.members == list(members)])


def by_origin(batches: Sequence[Batch]) -> dict[dt.date, list[Batch]]:
    grouped: dict[dt.date, list[Batch]] = {}
    for batch in batches:
        grouped.setdefault(batch.origin_date, []).append(batch)
    return grouped


def numbers(batches: Sequence[Batch]) -> list[int]:
    return [batch.batch for batch in batches]


def among(batches: Iterable[int]) -> str:
    """A condition with the numbers written out, which lets DuckDB skip the other batches' rows unread."""
    return f"batch IN ({', '.join(f'{batch:d}' for batch in batches) or 'NULL'})"
