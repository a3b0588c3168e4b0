"""Errors whose message is written for the user: it names the cause and the next step."""

from collections.abc import Iterable
from difflib import get_close_matches


class EpitideError(Exception):
    """A failure that the user can act on. The command line prints the message alone."""

    exit_code = 1


class InputError(EpitideError):
    """A mistake in a command, the config or a data file."""

    exit_code = 2


class BadDeliveryError(InputError):
    """A delivery whose content cannot be used. It is quarantined, and no stored observation changes."""


class RepeatedRowsError(BadDeliveryError):
    """Most regions and dates have several values, so some column that was not named tells the rows apart."""


class SourceUnavailableError(EpitideError):
    """A source that could not be fetched."""


class FullDiskError(EpitideError):
    """A disk, or the user's quota on it, has no room left."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence offering the closest choice, or listing the choices when none is close."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean '{by_folded[close[0]]}'?"
    names = list(by_folded.values())
    if not names:
        return "There is nothing to choose from."
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return f"Choose from: {', '.join(names[:20])}{more}."
