"""When a scheduled daily run last published."""

import datetime as dt

from epitide.storage.database.connection import Database, utc_now


def record_scheduled_run(db: Database) -> None:
    db.insert("scheduled_runs", published_at=utc_now())


def has_scheduled_run_since(db: Database, moment: dt.datetime) -> bool:
    since = moment.astimezone(dt.UTC).replace(tzinfo=None)
    return bool(db.value("SELECT count(*) FROM scheduled_runs WHERE published_at >= $since", since=since))
