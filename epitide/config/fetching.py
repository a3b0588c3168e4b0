"""How a source's file is fetched: its address, credentials, pages and limits."""

import re
from typing import Final, Self

from pydantic import Field, field_validator, model_validator

from epitide.config.base import Name, Settings

_HEADER_NAME: Final = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")


class LimitSettings(Settings):
    """What a delivery may not exceed, or fall below."""

    download_mb: float = Field(1000, gt=0)
    """The most megabytes to download or copy, over all pages."""
    unpacked_mb: float = Field(4000, gt=0)
    """The most megabytes that a gzip or zip file may unpack to."""
    rows: int = Field(50_000_000, ge=1)
    """The most rows in a file, before `where`."""
    series: int = Field(150_000, ge=1)
    """The most series in a file: one for each signal of each region and stratum."""
    pages: int = Field(2000, ge=1)
    """The most pages to fetch."""
    silence_seconds: float = Field(60, gt=0)
    """The longest wait for a connection, or for the next bytes of an answer."""
    minutes: float = Field(60, gt=0)
    """The longest that a download may take, over all pages and attempts."""
    attempts: int = Field(4, ge=1, le=10)
    """The most tries of one request."""
    shrink: float = Field(0.2, ge=0, le=1)
    """The share of the last delivery's values or regions that a delivery may lose. 1 accepts any loss."""


class PagingSettings(Settings):
    """How an API hands out its records a page at a time."""

    next_link: Name | None = None
    """The dotted path to the next page's address in a JSON page, such as `next`."""
    offset: Name | None = None
    """The query parameter for the number of records to skip, such as `$offset`."""
    limit: Name | None = None
    """The query parameter for the number of records on a page, such as `$limit`."""
    size: int = Field(1000, ge=1)
    """The number of records that `limit` asks for."""

    @model_validator(mode="after")
    def _one_method(self) -> Self:
        if (self.next_link is None) == (self.offset is None):
            raise ValueError("set exactly one of `next_link` (a path in the page) and `offset` (a query parameter).")
        return self


class FetchSettings(Settings):
    location: Name
    """A URL, a path, or `plugin:NAME`. A relative path starts at the workspace."""
    query: Name | None = None
    """The SELECT statement to run, where `location` is a SQLAlchemy URL or a SQLite or DuckDB file."""
    mirrors: list[str] = Field(default_factory=list)
    """Folders or base URLs that hold the file under its own name. When given, they replace `location`."""
    mirror_file: Name | None = None
    """The file's name in a mirror, where the address has none."""
    headers: dict[str, str] = Field(default_factory=dict, repr=False)
    """Request headers. They go to the host of `location` and to no other."""
    token_env: Name | None = None
    """The environment variable that holds a token for the host of `location`, or a database's password."""
    token_header: Name = "Authorization"
    """The header that carries the token. In `Authorization`, a bare token is sent as `Bearer TOKEN`."""
    records: str | None = None
    """The dotted path to the records in a JSON file, such as `update.harian`."""
    limits: LimitSettings = LimitSettings()
    paging: PagingSettings | None = None

    @field_validator("headers", mode="before")
    @classmethod
    def _valid_headers(cls, headers: object) -> dict[str, str]:
        """Checked by hand, because the usual message would quote the value."""
        if not isinstance(headers, dict):
            raise ValueError('give a table, such as `{ Accept = "text/csv" }`.')
        for name, value in headers.items():
            cls._valid_header_name(name)
            if not (isinstance(value, str) and value.isascii() and value.isprintable()):
                raise ValueError(f"the value of '{name}' must be one line of ASCII text.")
        return {name: value.strip() for name, value in headers.items()}

    @field_validator("token_header")
    @classmethod
    def _valid_header_name(cls, name: str) -> str:
        if not _HEADER_NAME.fullmatch(name):
            raise ValueError("a header's name is one word without a colon, such as `X-App-Token`.")
        return name

    @field_validator("token_env")
    @classmethod
    def _variable_name(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[A-Z_][A-Z0-9_]*", name):
            raise ValueError("give the name of an environment variable, in capitals, and not the token itself.")
        return name
