"""A language in which every message loses its letters, so that any word left on a page was never translated."""

import re
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

from babel.messages.catalog import Catalog
from babel.messages.pofile import write_po

from docs.catalogues import source_messages
from epitide import translation

# Any real locale will do that has no catalogue of ours. Greek dates have no Latin letters.
WORDLESS = "el"

messages = cache(source_messages)


def _blanked(text):
    return re.sub(r"(\{\w+\})|[^\W\d]", lambda found: found[1] or "ξ", text)


@contextmanager
def wordless():
    catalogue = Catalog(WORDLESS, fuzzy=False)
    for message in list(messages())[1:]:
        text = tuple(map(_blanked, message.id)) if message.pluralizable else _blanked(message.id)
        text = message.id if message.context == "date pattern" else text
        catalogue.add(message.id, text, message.locations, context=message.context)
    with TemporaryDirectory() as folder, mock.patch.object(translation, "CATALOGUES", Path(folder)):
        with Path(folder, f"{WORDLESS}.po").open("wb") as file:
            write_po(file, catalogue, include_lineno=False)
        yield
