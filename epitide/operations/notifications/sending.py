"""Sending each notice once to each address, and the heartbeat. Nothing here can fail a run or reveal an address."""

import logging
import os
from collections.abc import Sequence
from itertools import groupby

import httpx

from epitide.config.catalog import title_of
from epitide.config.operating import HEARTBEAT_VARIABLE, NOTIFY_VARIABLE
from epitide.fingerprint import digest
from epitide.sources.fetching.proxies import prepare_environment
from epitide.storage.database.connection import open_store
from epitide.storage.locks import hold
from epitide.storage.notifications import Notice, add_notices, mark_sent, unsent_notices
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)


LINES_SHOWN = 20
WAIT_SECONDS = 120


def addresses(workspace: Workspace) -> dict[str, str]:
    """The URLs, by the digest that stands for each in the ledger."""
    return {digest(url): url for url in [*configured_urls(workspace), *environment_urls()]}


def configured_urls(workspace: Workspace) -> list[str]:
    return [url.get_secret_value() for url in workspace.config.notifications.urls]


def environment_urls() -> list[str]:
    return os.environ.get(NOTIFY_VARIABLE, "").split()


def raise_notices(workspace: Workspace, notices: Sequence[Notice]) -> None:
    """Enter notices in the ledger. If it cannot be written, as on a full disk, they are sent at once instead."""
    if not (notices and (urls := addresses(workspace))):
        return
    try:
        with open_store(workspace) as db:
            add_notices(db, notices, urls, workspace.today())
    except Exception as error:
        logger.warning("The notifications could not be recorded, and may be sent again: %s", error)
        for number, url in enumerate(urls.values(), start=1):
            for message in _messages(notices):
                send_message(title_of(workspace.config), number, url, message)


def send_pending(workspace: Workspace) -> int:
    """Send what is owed, and return the number of messages. One that fails stays owed."""
    if not (urls := addresses(workspace)):
        return 0
    sent = 0
    try:
        with hold(workspace.private / "notifying.lock", WAIT_SECONDS, "another run is sending notifications"):
            for number, (address, url) in enumerate(urls.items(), start=1):
                with open_store(workspace) as db:
                    owed = unsent_notices(db, address, workspace.today())
                for message in _messages(owed):
                    if not send_message(title_of(workspace.config), number, url, message):
                        break
                    sent += 1
                    with open_store(workspace) as db:
                        mark_sent(db, address, message)
    except Exception as error:
        logger.warning("The notifications could not be sent: %s", error)
    return sent


def _messages(notices: Sequence[Notice]) -> list[list[Notice]]:
    return [list(group) for _, group in groupby(notices, key=lambda notice: notice.subject)]


def send_message(workspace_title: str, number: int, url: str, notices: Sequence[Notice]) -> bool:
    import apprise

    logging.getLogger("apprise").disabled = True  # Its messages quote addresses.
    lines = [notice.text for notice in notices[:LINES_SHOWN]]
    if len(notices) > LINES_SHOWN:
        lines.append(f"And {len(notices) - LINES_SHOWN:,} more.")
    if notices[-1].footer:
        lines.append(notices[-1].footer)
    title = f"{workspace_title}: {notices[0].subject}"
    # Without the masks, a message would load its icon from Apprise's site.
    sender = apprise.Apprise(asset=apprise.AppriseAsset(app_id="Epitide", image_url_mask="", image_url_logo=""))
    try:
        if not sender.add(url):
            cause = "Apprise does not understand it; a plain webhook is written jsons://HOST/PATH"
        elif sender.notify(body="\n".join(lines), title=title, body_format=apprise.NotifyFormat.TEXT):
            return True
        else:
            cause = "it could not be reached, or it refused"
    except Exception as error:
        cause = type(error).__name__
    logger.warning("Notification address %d was not told (%s). The next run tries again.", number, cause)
    return False


def send_heartbeat(workspace: Workspace) -> None:
    """Tell an outside monitor that the daily run succeeded. Its silence reveals a run that never began."""
    configured = workspace.config.notifications.heartbeat
    if url := os.environ.get(HEARTBEAT_VARIABLE) or (configured.get_secret_value() if configured else ""):
        try:
            prepare_environment()
            httpx.get(url, timeout=10, follow_redirects=True).raise_for_status()
        except Exception as error:  # Never fatal, and never quoted: the error's text holds the address.
            cause = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else type(error).__name__
            logger.warning("The heartbeat could not be sent (%s). Check its address.", cause)
