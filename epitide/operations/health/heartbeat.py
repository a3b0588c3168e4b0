"""Telling an outside monitor that the daily run succeeded. Its silence reveals a run that never began."""

import logging
import os

import httpx

from epitide.config.operating import HEARTBEAT_VARIABLE
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)


def send_heartbeat(workspace: Workspace) -> None:
    configured = workspace.config.notifications.heartbeat
    if url := os.environ.get(HEARTBEAT_VARIABLE) or (configured.get_secret_value() if configured else ""):
        try:
            httpx.get(url, timeout=10, follow_redirects=True).raise_for_status()
        except Exception as error:  # Never fatal, and never quoted: the error's text holds the address.
            cause = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else type(error).__name__
            logger.warning("The heartbeat could not be sent (%s). Check its address.", cause)
