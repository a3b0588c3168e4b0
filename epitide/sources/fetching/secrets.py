"""Keeping a source's secrets out of messages that quote a server's answer, since that can repeat the request."""

import base64
import html
import json
import os
import re
from collections.abc import Iterator
from typing import Final
from urllib.parse import parse_qsl, quote, quote_plus, unquote

from epitide.config.fetching import FetchSettings
from epitide.sources.fetching.addresses import token_of

_SECRET_PARAMETER: Final = re.compile("key|token|secret|pass|sig$|signature|auth", re.IGNORECASE)
# Hiding a shorter text would garble the numbers and words of a message.
_SHORTEST_SECRET: Final = 6
# What follows a quotation that a message has cut short.
_CUT: Final = re.compile(r"""['"….,)]|$""")


def without_secrets(text: str, source: FetchSettings) -> str:
    spellings = {spelling for secret in _secrets(source) for spelling in _spellings(secret)}
    spans = sorted(span for spelling in spellings for span in _places(spelling, text))
    parts, shown_from = list[str](), 0
    for start, end in spans:
        if start > shown_from or not parts:
            parts += [text[shown_from:start], "[hidden]"]
        shown_from = max(shown_from, end)
    return "".join([*parts, text[shown_from:]])


def _secrets(source: FetchSettings) -> Iterator[str]:
    for header in token_of(source), *source.headers.values():
        yield from (header, header.rpartition(" ")[2])
    proxies = [address for name, address in os.environ.items() if name.lower().endswith("_proxy")]
    for address in (source.location, *source.mirrors, *proxies):
        yield from (value for name, value in parse_qsl(address.partition("?")[2]) if _SECRET_PARAMETER.search(name))
        if login := re.search(r"://([^/:]*)(?::([^/]*))?@", address):
            user, password = unquote(login[1]), unquote(login[2] or "")
            basic = base64.b64encode(f"{user}:{password}".encode()).decode()
            yield from (password, f"Basic {basic}", basic)
            # Servers escape the signs of base 64 in many ways, but its letters and digits in none.
            yield from re.findall(r"[A-Za-z0-9]+", basic)


def _spellings(secret: str) -> set[str]:
    """As it is, and escaped for an address, JSON or a web page."""
    in_json = json.dumps(secret)[1:-1]
    escaped = quote(secret), quote(secret, safe=""), quote_plus(secret), in_json, in_json.replace("/", r"\/")
    return {secret, *escaped, html.escape(secret)} if len(secret) >= _SHORTEST_SECRET else set()


def _places(secret: str, text: str) -> Iterator[tuple[int, int]]:
    """Where the secret is, or its beginning at the end of a quotation."""
    for found in re.finditer(f"(?={re.escape(secret[:_SHORTEST_SECRET])})", text, re.IGNORECASE):
        start = found.start()
        pairs = zip(secret, text[start : start + len(secret)], strict=False)
        differences = (at for at, (ours, theirs) in enumerate(pairs) if ours.lower() != theirs.lower())
        length = next(differences, min(len(secret), len(text) - start))
        if length == len(secret) or _CUT.match(text, start + length):
            yield start, start + length
