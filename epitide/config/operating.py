"""When the service runs, how long it waits for data, and whom it tells."""

import datetime as dt
from typing import Annotated

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, Field, NonNegativeInt, SecretStr, field_validator

from epitide.config.base import Settings

NOTIFY_VARIABLE = "EPITIDE_NOTIFY"
HEARTBEAT_VARIABLE = "EPITIDE_HEARTBEAT"
PASSWORD_VARIABLE = "EPITIDE_PASSWORD"
SITE_VARIABLE = "EPITIDE_SITE_URL"


def _check_cron(line: str) -> str:
    advice = 'Write five fields, such as "30 6 * * *" for 06:30 every day, or "" for never.'
    if line := " ".join(line.split()):
        if len(line.split()) != 5:
            raise ValueError(f"'{line}' is not a cron schedule. {advice}")
        try:
            next(CronSim(line, dt.datetime.now(dt.UTC)))
        except (CronSimError, StopIteration) as error:
            raise ValueError(f"'{line}' is not a cron schedule ({str(error) or 'it never fires'}). {advice}") from None
    return line


Cron = Annotated[str, AfterValidator(_check_cron)]


class ScheduleSettings(Settings):
    """Cron schedules in the workspace's time zone, by deployment. An empty one never fires."""

    daily: Cron = "0 6 * * *"
    """The daily run."""
    retrain: Cron = "0 12 * * 0"
    """The full retrain from scratch."""
    tune: Cron = "0 15 1 * *"
    """The search for better settings."""


class LateDataSettings(Settings):
    wait_minutes: float = Field(default=180, ge=0, le=1440)
    """How long after its scheduled time the daily run stops waiting, and publishes what it has as stale."""
    poll_minutes: float = Field(default=15, gt=0)
    """The pause between fetches while it waits."""
    delay_days: dict[str, NonNegativeInt] = Field(default_factory=dict)
    """By source, the days from the end of a day or week until its value is due. Otherwise learnt from the past."""


class NotificationSettings(Settings):
    """Addresses hold tokens, so they are left out of every dump, and no message quotes them."""

    urls: list[SecretStr] = Field(default_factory=list, exclude=True)
    """Apprise URLs. EPITIDE_NOTIFY adds more, separated by spaces."""
    heartbeat: SecretStr | None = Field(default=None, exclude=True)
    """An address to fetch after each daily run that succeeds. EPITIDE_HEARTBEAT replaces it."""

    @field_validator("urls", mode="before")
    @classmethod
    def _addresses(cls, given: object) -> object:
        urls = [given] if isinstance(given, str) else given
        if not (isinstance(urls, list) and all(isinstance(url, str) and "://" in url for url in urls)):
            raise ValueError('give a list of Apprise URLs, such as ["jsons://example.org/hook"].')
        return urls

    @field_validator("heartbeat", mode="before")
    @classmethod
    def _web_address(cls, url: object) -> object:
        if not (url is None or (isinstance(url, str) and url.startswith(("http://", "https://")))):
            raise ValueError("give an address that starts with https:// or http://.")
        return url
