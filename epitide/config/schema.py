"""The keys of `epitide.toml`."""

import re
from typing import Any

from pydantic import Field, field_validator

from epitide.config import operating
from epitide.config.base import Name, Settings, Timezone
from epitide.config.boundaries import MapSettings
from epitide.config.dated import CalendarSettings, Override, new_codes
from epitide.config.estimates import OutbreakSettings, QualitySettings, TrendSettings, WaveSettings
from epitide.config.scenarios import Scenario, Ward
from epitide.config.seasons import SeasonRule
from epitide.config.sources import PresetSettings, SignalSettings, SourceSettings
from epitide.translation import ENGLISH, languages
from epitide.vocabulary import Weekday


class ForecastSettings(Settings):
    days: int = Field(28, ge=1, le=366)
    """Days to forecast, starting with the origin."""
    weeks: int = Field(4, ge=1, le=53)
    """Weeks to forecast, starting with the one that contains the origin."""
    months: int = Field(3, ge=1, le=12)
    """Months to forecast from monthly data, starting with the one that contains the origin."""
    week_ends: Weekday = "saturday"
    """The last day of a week of daily data: `saturday` for MMWR weeks, `sunday` for ISO weeks."""
    models: list[str] | None = None
    """The ensemble's members. Left out, the default ones. The baseline and the ensemble always run."""
    extra_models: list[str] = Field(default_factory=list)
    """Further members, besides those."""
    reconcile: bool = True
    """Make the ensemble's median for a parent region the sum of its children's, where they cover it."""
    seed: int = Field(0, ge=0)
    """Seeds every random choice."""


class TrainingSettings(Settings):
    retrain_every_days: int = Field(7, ge=1)
    """Days between full fits. In between, models are only updated."""
    replay_retrain_every_days: int = Field(56, ge=1)
    """The same, while past origins are replayed."""
    first_run_replays: int = Field(6, ge=0)
    """Weekly or monthly origins that a first run replays, to have scores at once. Left out, fewer above 400 series."""
    workers: int | None = Field(None, ge=1)
    """Processes that share per-series fits and 8,000 series or more, or threads for fewer. Left out, one a core."""
    dask: str | None = None
    """The address of a Dask scheduler, whose workers then take the place of those processes."""
    series_limit_seconds: float = Field(600, gt=0, le=604_800)
    """The longest that one series' job may take."""
    model_limit_seconds: float = Field(3600, gt=0, le=604_800)
    """The longest that one model may take to fit, to update or to predict one partition."""
    from_scratch_budget_factor: float = Field(10, ge=1)
    """Multiplies a model's `budget_seconds` in the weekly retrain from scratch."""
    triggers: operating.TriggerSettings = operating.TriggerSettings()

    @field_validator("dask")
    @classmethod
    def _scheduler_address(cls, address: str | None) -> str | None:
        if address is not None and not re.fullmatch(r"(tcp|tls)://[^\s/@]+:\d{1,5}", address):
            raise ValueError("give the scheduler's address with its port, such as 'tcp://scheduler:8786'.")
        return address


class Config(Settings):
    title: str | None = None
    """The heading of the pages and notices. Left out, the title that the presets share, or "Epidemic forecast"."""
    language: str = ENGLISH
    """The language of the pages and the briefing: `en`, `es`, `fr` or `pt`."""
    timezone: Timezone = "UTC"
    """The IANA time zone that decides which day it is."""
    presets: dict[str, PresetSettings] = Field(default_factory=dict)
    sources: dict[str, SourceSettings] = Field(default_factory=dict)
    signals: dict[str, SignalSettings] = Field(default_factory=dict)
    quality: QualitySettings = QualitySettings()
    forecast: ForecastSettings = ForecastSettings()
    training: TrainingSettings = TrainingSettings()
    retention: operating.RetentionSettings = operating.RetentionSettings()
    tuning: operating.TuningSettings = operating.TuningSettings()
    trend: TrendSettings = TrendSettings()
    waves: WaveSettings = WaveSettings()
    outbreaks: OutbreakSettings = OutbreakSettings()
    seasons: list[SeasonRule] = Field(default_factory=list)
    calendar: CalendarSettings = CalendarSettings()
    publishing: operating.PublishingSettings = operating.PublishingSettings()
    map: MapSettings = MapSettings()
    schedule: operating.ScheduleSettings = operating.ScheduleSettings()
    late_data: operating.LateDataSettings = operating.LateDataSettings()
    notifications: operating.NotificationSettings = operating.NotificationSettings()
    hubverse: operating.HubverseSettings = operating.HubverseSettings()
    thresholds: list[operating.Threshold] = Field(default_factory=list)
    scenarios: dict[Name, Scenario] = Field(default_factory=dict)
    occupancy: dict[Name, Ward] = Field(default_factory=dict)
    overrides: list[Override] = Field(default_factory=list)
    models: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Settings by model name; each forecaster validates its own."""

    @field_validator("language")
    @classmethod
    def _has_catalogue(cls, language: str) -> str:
        if language not in languages():
            raise ValueError(f"the pages have no translation '{language}'. Choose from {', '.join(languages())}.")
        return language

    @field_validator("overrides")
    @classmethod
    def _consistent_aliases(cls, overrides: list[Override]) -> list[Override]:
        new_codes(overrides)
        return overrides
