"""The translations that the pages' scripts need."""

import gettext
from typing import Any, Final

from epitide.translation import ENGLISH, catalogue, language

# Every language's plural forms repeat with each hundred, after the first.
_COUNTS: Final = 200


def script_messages() -> dict[str, Any]:
    """`texts` has a message's translation, or its plural forms. `forms` says which of them each count takes."""
    if language() == ENGLISH:
        return {"texts": {}, "forms": []}
    messages = catalogue(language())
    texts = {
        message.id[0] if message.pluralizable else message.id: message.string
        for message in messages
        if any(path.endswith(".js") for path, _ in message.locations)
        and not message.fuzzy
        and all(message.string if isinstance(message.string, list | tuple) else [message.string])
    }
    return {"texts": texts, "forms": list(map(gettext.c2py(messages.plural_expr), range(_COUNTS)))}
