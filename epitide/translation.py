"""The language of the pages and the briefing, from the gettext catalogues in `locales/`.

A message is a whole sentence or label, in English, with its values named in braces.
Outside `speaking`, it stays English.
"""

import gettext
import io
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Final

if TYPE_CHECKING:
    from babel.messages.catalog import Catalog

ENGLISH: Final = "en"
CATALOGUES: Final = Path(__file__).with_name("locales")

_language: ContextVar[str] = ContextVar("language", default=ENGLISH)


def languages() -> list[str]:
    return [ENGLISH, *sorted(path.stem for path in CATALOGUES.glob("*.po"))]


def language() -> str:
    return _language.get()


def is_english() -> bool:
    """Sentences that a run has stored are English, so a page in another language says less."""
    return language() == ENGLISH


@contextmanager
def speaking(language: str) -> Iterator[None]:
    token = _language.set(language)
    try:
        yield
    finally:
        _language.reset(token)


def _(message: str, /, **values: object) -> str:
    return translations().gettext(message).format_map(values)


def pgettext(context: str, message: str, /, **values: object) -> str:
    """For a short message that is translated differently in different places."""
    return translations().pgettext(context, message).format_map(values)


def ngettext(singular: str, plural: str, count: int, /, **values: object) -> str:
    """`{count}` is filled in."""
    return translations().ngettext(singular, plural, int(count)).format_map({"count": whole(count)} | values)


def N_(message: str) -> str:  # noqa: N802
    """Marks a constant for the catalogues. `_` translates it where it is used."""
    return message


def whole(value: float) -> str:
    return decimal(value, 0)


def decimal(value: float, decimals: int) -> str:
    """With the language's separators. Babel's own formatter is too slow for the thousands of numbers of a site."""
    return f"{value:,.{decimals}f}".translate(_symbols(language()))


def translations() -> gettext.NullTranslations:
    return _compiled(language())


@cache
def catalogue(language: str) -> "Catalog":
    from babel.messages.pofile import read_po

    with (CATALOGUES / f"{language}.po").open("rb") as file:
        return read_po(file, locale=language)


@cache
def _compiled(language: str) -> gettext.NullTranslations:
    """Compiled on first use, so that no compiled file can fall behind its catalogue."""
    if language == ENGLISH:
        return gettext.NullTranslations()
    from babel.messages.mofile import write_mo

    write_mo(compiled := io.BytesIO(), catalogue(language), use_fuzzy=False)
    compiled.seek(0)
    return gettext.GNUTranslations(compiled)


@cache
def _symbols(language: str) -> dict[int, str]:
    from babel.numbers import get_decimal_symbol, get_group_symbol

    return str.maketrans({",": get_group_symbol(language), ".": get_decimal_symbol(language), "-": "−"})
