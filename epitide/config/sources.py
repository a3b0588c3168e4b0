"""How a source is declared: where its file is, and which columns mean what."""

from pydantic import Field

from epitide.config.base import Settings
from epitide.vocabulary import Kind, Period


class SignalColumn(Settings):
    """Where a source holds one signal."""

    column: str | list[str] | None = None
    """The column, or several to add up. Left out when the dates or the regions run across the columns."""
    cumulative: bool = False
    """The values are running totals of a count."""


class SourceSettings(Settings):
    """One file, URL or API."""

    location: str
    """A URL, or a path; a relative path starts at the workspace."""
    mirrors: list[str] = Field(default_factory=list)
    """Folders or base URLs that hold the file under its own name. When given, they replace `location`."""
    optional: bool = False
    """A failure of this source is a warning, not a failure of the run."""
    credit: str = ""
    """Publisher and licence, shown on the pages."""
    simulated: bool = False
    """The data is simulated, and every page says so."""
    period: Period | None = None
    """Whether a row covers a day or a week. Worked out from the dates when left out."""
    date: str | None = None
    """The column of dates."""
    region: str | None = None
    """The column of region codes."""
    as_of: str | None = None
    """The column that says when each value became known, in an archive of revisions."""
    signals: dict[str, SignalColumn] = Field(default_factory=dict)


class SignalSettings(Settings):
    """What a signal is and what it is used for."""

    kind: Kind | None = None
    """`count` per period, `level` (a stock, such as beds in use) or `rate`. Follows the name when left out."""
    forecast: bool | None = None
    """Forecast it, or only use it as a covariate. Follows the name when left out."""
    source: str | None = None
    """The source to use where several give the same series. Otherwise the first one declared."""


class PresetSettings(Settings):
    """A ready-made group of sources."""

    mirrors: list[str] = Field(default_factory=list)
    """Folders or base URLs to read instead of the publisher's addresses, tried in order."""
