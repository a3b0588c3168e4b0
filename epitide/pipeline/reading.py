"""Reading one kept file, and storing what it holds."""

import datetime as dt
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from epitide.config.fetching import FetchSettings
from epitide.config.sources import Meaning, SourceSettings
from epitide.errors import BadDeliveryError, EpitideError
from epitide.fingerprint import digest
from epitide.pipeline.line_lists import without_unlisted_ends
from epitide.sources.fetching.secrets import without_secrets
from epitide.sources.parse import Extent, Parsed, columns_of, extent_of, parse
from epitide.storage.database.connection import Database
from epitide.storage.deliveries import Delivery, last_delivery, update_delivery
from epitide.storage.observations.writing import add_observations, with_absent_counts
from epitide.storage.problems import replace_problems
from epitide.storage.regions import add_events, update_regions
from epitide.storage.suppressed import add_ranges

# These concern only the newest periods, so they are no reason to read old deliveries again.
_ABOUT_THE_TAIL = {"delay_days", "incomplete_where"}
_NOT_ABOUT_READING = {"optional", "credit", "simulated", *_ABOUT_THE_TAIL, *FetchSettings.model_fields} - {"records"}


def reading_digest(source: SourceSettings) -> str:
    """Stored with each delivery, so it must stay the same from release to release."""
    left_out: dict[str, Any] = dict.fromkeys(_NOT_ABOUT_READING, True)
    left_out["signals"] = {"__all__": set(Meaning.model_fields)}
    return digest(source.model_dump_json(exclude=left_out, exclude_defaults=True))


def read_file(source: SourceSettings, path: Path, last_path: Path | None = None) -> Parsed:
    try:
        parsed = parse(source, path)
    except BadDeliveryError as error:
        if last_path and (new := _replacing_columns(source, path, last_path)):
            raise BadDeliveryError(f"{error} New since the last accepted file: {new}.") from None
        raise
    except (EpitideError, OSError):
        raise
    except Exception as error:  # A file that trips the reader must not stop the other sources.
        raise BadDeliveryError(f"The file could not be read ({type(error).__name__}: {error}). See {path}.") from error
    problems = [replace(one, detail=without_secrets(one.detail, source)) for one in parsed.problems]
    return replace(parsed, problems=problems)


def _replacing_columns(source: SourceSettings, path: Path, last_path: Path) -> str:
    """Name the first few new columns, if others have gone."""
    with suppress(Exception):  # This only adds to a refusal, whose own cause must get through.
        before, now = columns_of(source, last_path), columns_of(source, path)
        if set(before) - set(now):
            return ", ".join([f"'{column[:60]}'" for column in now if column and column not in before][:10])
    return ""


def extent_in(delivery: Delivery) -> Extent:
    return Extent(delivery.value_count, delivery.region_count, delivery.first_date, delivery.last_date)


def store_reading(db: Database, delivery: Delivery, parsed: Parsed) -> int:
    """Return how many values or events were new. The delivery is in the ledger already, and no later one is stored."""
    observations, problems = parsed.observations, parsed.problems
    if parsed.is_whole_truth:
        observations = with_absent_counts(db, delivery.source, delivery.as_of, observations)
        observations, unlisted = without_unlisted_ends(db, delivery.source, delivery.as_of, observations)
        problems = [*problems, *unlisted]
    add_ranges(db, delivery.source, delivery.delivery, delivery.as_of, observations)
    added = add_observations(db, delivery.source, delivery.delivery, delivery.as_of, observations)
    added += add_events(db, delivery, parsed.events)
    newest = last_delivery(db, delivery.source, dt.date.max, up_to=delivery.delivery)
    back_dated = newest is not None and newest.as_of > delivery.as_of
    update_regions(db, delivery.source, parsed.regions, back_dated=back_dated)
    if not back_dated:
        replace_problems(db, "delivery", delivery.source, problems)
    held = {"row_count": parsed.row_count, "added": added, **asdict(extent_of(parsed))}
    held |= {"remembered_in": None, "misread": None}
    update_delivery(db, delivery.delivery, status="accepted", reason=None, settings=delivery.settings, **held)
    return added
