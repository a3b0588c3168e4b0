"""Settings of the running service, and of what it publishes: on the pages, as warnings, and to a forecast hub."""

import re
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    Field,
    JsonValue,
    NonNegativeFloat,
    NonNegativeInt,
    SecretStr,
    StringConstraints,
    field_validator,
    model_validator,
)

from epitide.config.base import Name, Settings, Texts
from epitide.config.cron import checked_line
from epitide.vocabulary import Period

NOTIFY_VARIABLE = "EPITIDE_NOTIFY"
HEARTBEAT_VARIABLE = "EPITIDE_HEARTBEAT"
PASSWORD_VARIABLE = "EPITIDE_PASSWORD"
SITE_VARIABLE = "EPITIDE_SITE_URL"

Days = Annotated[int, Field(ge=1, le=36_500)]

_Abbreviation = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_]{1,20}$")]

Cron = Annotated[str, AfterValidator(checked_line)]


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


class TuningSettings(Settings):
    minutes: float = Field(default=10, gt=0)
    """The time for each model's search. Loading the data and the final check come on top."""
    trials: int = Field(default=100, ge=1)
    """A search ends when it has this many trials, those of earlier runs and other machines included."""
    workers: int = Field(default=1, ge=1)
    """Processes that run trials in parallel."""
    search_origins: int = Field(default=8, ge=1)
    """Origins that score each trial."""
    check_origins: int = Field(default=4, ge=1)
    """Later origins, hidden from the search, on which its best settings must beat the current ones."""
    every_weeks: int = Field(default=2, ge=1)
    """Weeks from one origin to the next."""
    least_gain_pct: float = Field(default=1, ge=0, lt=100)
    """How much lower their score must be there."""


class TriggerSettings(Settings):
    enabled: bool = True
    """Fit before the schedule says so after new waves, large revisions or a loss of accuracy."""
    cool_down_days: Days = 3
    """The fewest days from one full fit to a triggered one."""
    series_share: float = Field(0.1, gt=0, le=1)
    """The share of the series that must have a new wave, or have been revised."""
    revision: float = Field(0.2, gt=0)
    """The relative change in a series' recent level that makes a revision large."""
    decay: float = Field(1.5, gt=1)
    """The factor by which a model's score, relative to the baseline's, must have worsened."""


class RetentionSettings(Settings):
    deliveries_days: Days = 90
    """Days for which a fetched file is kept. Its values stay in the store for good."""
    models_days: Days = 14
    """Days for which a saved model is kept, unless a kept publication used it."""
    publications_days: Days = 30
    """Days for which every publication is kept."""
    publications_months: int = Field(12, ge=0)
    """Months whose last publication is kept as well."""


class PublishingSettings(Settings):
    hide_counts_below: int = Field(default=0, ge=0)
    """Hide counts and levels above zero and below this, and publish whole weeks only. 0 hides none."""
    diagnosed_series: int = Field(default=3, ge=0, le=20)
    """How many of the largest series get diagnostics on the pages. They are renewed once a week."""


class Threshold(Settings):
    signal: Name
    """The signal to watch."""
    above: float = Field(ge=0)
    """The value to exceed."""
    per_100k: bool = False
    """`above` is per 100,000 people. A region without a population is then left out."""
    period: Period = "week"
    """Whether `above` is a week's value, a day's or a month's. Left out, a month's if the signal is monthly."""
    regions: Texts = Field(default_factory=list)
    """Region codes. Left out, every region."""
    likely: float = Field(default=0.5, gt=0.01, le=0.99)
    """The probability from which a crossing counts as likely. The outermost quantiles limit its range."""
    name: Name | None = None
    """What to call it. Left out, it is described by its value."""

    @property
    def label(self) -> str:
        per = " per 100,000" if self.per_100k else ""
        value = f"{self.signal} above {self.above:,.10g}{per} in a {self.period}"
        return f"{self.name} ({value})" if self.name else value


class Contributor(Settings):
    name: str
    affiliation: str
    email: str


class RateChangeSettings(Settings):
    """The limits of a hub's categories of change, which its `tasks.json` does not hold. The defaults are FluSight's."""

    stable_below: list[NonNegativeFloat] = Field(default=[0.3, 0.5, 0.7, 1])
    """A smaller change per 100,000 is stable. One for each horizon from 0."""
    large_from: list[NonNegativeFloat] = Field(default=[1.7, 3, 4, 5])
    """A change per 100,000 of at least this is large. One for each horizon from 0."""
    stable_below_count: NonNegativeInt = 10
    """A smaller change in the count is stable, whatever the rate."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if len(self.stable_below) != len(self.large_from):
            raise ValueError("`stable_below` and `large_from` need a limit for the same horizons.")
        if any(stable > large for stable, large in zip(self.stable_below, self.large_from, strict=True)):
            raise ValueError("no limit in `stable_below` can be above its horizon's in `large_from`.")
        return self


class HubverseSettings(Settings):
    team: _Abbreviation = "Epitide"
    """The team's part of the model's identifier: up to 20 letters, digits or underscores. FluSight takes 16."""
    model: _Abbreviation = "ensemble"
    """The model's part."""
    team_name: str | None = None
    """The team's full name. Left out, `team`."""
    contributors: list[Contributor] = Field(default_factory=list)
    """Each with a `name`, `affiliation` and `email`. Most hubs require one."""
    licence: str = "CC-BY-4.0"
    """The licence of the forecasts."""
    targets: dict[str, str] = Field(default_factory=dict)
    """The hub's weekly target for each signal to submit. Its rate change and peak follow."""
    website_url: str | None = None
    """A public page about the model or the team. Both CDC hubs require one."""
    metadata: dict[str, JsonValue] = Field(default_factory=dict)
    """Further fields of the model's metadata, such as `repo_url`. They replace Epitide's own."""
    rate_change: RateChangeSettings = RateChangeSettings()

    @field_validator("website_url")
    @classmethod
    def _is_web_address(cls, address: str | None) -> str | None:
        if address is not None and not re.fullmatch(r"https?://[^\s/]+\S*", address):
            raise ValueError("it must be a web address, such as `https://example.org/forecasts`.")
        return address

    @property
    def model_id(self) -> str:
        return f"{self.team}-{self.model}"
