"""The ledger of notifications: what each address has yet to hear, and what it has heard."""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from epitide.storage.database.connection import Database, utc_now

MEMORY_DAYS = 14


@dataclass(frozen=True)
class Notice:
    """Notices with one `key` are the same news. Those with one `subject` go out in one message."""

    key: str
    subject: str
    text: str


def add_notices(db: Database, notices: Sequence[Notice], addresses: Collection[str], today: dt.date) -> None:
    """A notice is remembered while runs keep raising it, and is news again after `MEMORY_DAYS` without that."""
    by_key = {notice.key: notice for notice in notices}
    db.execute("DELETE FROM notifications WHERE raised_on < $oldest", oldest=today - dt.timedelta(days=MEMORY_DAYS))
    db.execute(
        "UPDATE notifications SET raised_on = $today WHERE key IN (SELECT unnest($keys))", today=today, keys=[*by_key]
    )
    db.execute(
        """
        INSERT INTO notifications BY NAME
        SELECT *, $today AS raised_on FROM (
            FROM (SELECT unnest($keys) AS key, unnest($subjects) AS subject, unnest($texts) AS text),
                 (SELECT unnest($addresses) AS address)
        ) ANTI JOIN notifications USING (key, address)
        """,
        today=today,
        keys=[*by_key],
        subjects=[notice.subject for notice in by_key.values()],
        texts=[notice.text for notice in by_key.values()],
        addresses=list(addresses),
    )


def unsent_notices(db: Database, address: str, today: dt.date) -> list[Notice]:
    rows = db.rows(
        """
        SELECT key, subject, text FROM notifications
        WHERE address = $address AND sent_at IS NULL AND raised_on >= $oldest ORDER BY subject, raised_on, key
        """,
        address=address,
        oldest=today - dt.timedelta(days=MEMORY_DAYS),
    )
    return [Notice(*row) for row in rows]


def mark_sent(db: Database, address: str, notices: Sequence[Notice]) -> None:
    db.execute(
        "UPDATE notifications SET sent_at = $now WHERE address = $address AND key IN (SELECT unnest($keys))",
        now=utc_now(),
        address=address,
        keys=[notice.key for notice in notices],
    )
