"""Bring the pages' gettext catalogues up to date with the source, and start one for each language that is named."""

import sys
from pathlib import Path

from babel.messages.catalog import Catalog
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import write_po

from epitide import translation

PACKAGE = Path(translation.__file__).parent
METHODS = [("**.py", "python"), ("reports/templates/*.html", "jinja2"), ("reports/static/*.js", "javascript")]
OPTIONS = {"**.html": {"silent": "false"}, "**.js": {"parse_template_string": True}}


def source_messages() -> Catalog:
    found = Catalog(fuzzy=False)
    for path, _, message, _, context in extract_from_dir(PACKAGE, METHODS, OPTIONS):
        flags = found.add(message, locations=[(path, None)], context=context).flags
        flags.discard("python-format")  # A percent sign is only a percent sign.
    return found


def _empty(language: str) -> Catalog:
    unnamed = dict.fromkeys(["version", "msgid_bugs_address", "last_translator", "language_team"], "none")
    return Catalog(language, header_comment="# Epitide's pages.", project="Epitide", fuzzy=False, **unnamed)


def update(language: str, source: Catalog) -> None:
    path = translation.CATALOGUES / f"{language}.po"
    known = translation.catalogue(language) if path.exists() else _empty(language)
    known.update(source, no_fuzzy_matching=True, update_creation_date=False)
    for message in known:
        message.flags.discard("python-format")
    with path.open("wb") as file:
        write_po(file, known, width=0, ignore_obsolete=True, include_lineno=False)
    missing = [one for one in known if not all(one.string if one.pluralizable else [one.string])]
    print(f"{path.name}: {len(missing)} of {len(known)} messages are not translated.")


if __name__ == "__main__":
    messages = source_messages()
    for name in dict.fromkeys([*translation.languages()[1:], *sys.argv[1:]]):
        update(name, messages)
