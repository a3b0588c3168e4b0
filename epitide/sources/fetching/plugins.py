"""Sources that other packages provide: a function that returns a DataFrame, under an entry point."""

from importlib.metadata import entry_points
from typing import IO, Final

from epitide.errors import InputError, SourceUnavailableError, suggest

ENTRY_POINT_GROUP: Final = "epitide.sources"
PREFIX: Final = "plugin:"


def is_plugin(location: str) -> bool:
    return location.startswith(PREFIX)


def write_plugin_table(location: str, copy: IO[bytes]) -> None:
    """Keep what the function returns as a Parquet file, which is then read like any other delivery."""
    name, installed = location.removeprefix(PREFIX), entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        raise InputError(f"No installed package provides the source '{name}'. {suggest(name, installed.names)}")
    try:
        content = installed[name].load()().to_parquet()
    except Exception as error:  # Someone else's code must not stop the other sources.
        raise SourceUnavailableError(f"{location} failed ({type(error).__name__}: {error})") from error
    copy.write(content)
