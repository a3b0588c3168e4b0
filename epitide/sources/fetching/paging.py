"""Following a paged feed to its end, and packing its pages into one zip file."""

import csv
import hashlib
import io
import itertools
import json
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any, Final

import httpx

from epitide.config.fetching import FetchSettings, PagingSettings
from epitide.errors import InputError
from epitide.sources.fetching.client import Client
from epitide.sources.formats.limits import deep_nesting_in, long_cell_in

_LIKE_A_NEXT_LINK: Final = re.compile(rb'"([\w@.]*next[\w]*)"\s*:\s*"(?:http|/|\?)', re.IGNORECASE)


class _BadPageError(Exception):
    """Its message completes the sentence "Page 3 ..."."""


@dataclass(frozen=True)
class _Page:
    body: bytes
    url: httpx.URL

    @property
    def suffix(self) -> str:
        return "json" if re.match(rb"[\s\x00\xef\xbb\xbf\xfe\xff]*[\[{]", self.body) else "csv"


def download_pages(client: Client, source: FetchSettings, paging: PagingSettings | None, into: IO[bytes]) -> str | None:
    """Write the pages, byte for byte, as a zip file that depends on nothing else.

    Returns the fault of a page that could not be followed, which is then the last member, or None.
    Without `paging`, the feed is DHIS2's.
    """
    url = httpx.URL(source.location)
    if paging is None:
        pages = _by_pager(client, url)
    else:
        url = url.copy_set_param(paging.limit, paging.size) if paging.limit else url
        pages = (_by_offset if paging.offset else _by_link)(client, url, source.records, paging)
    seen: set[bytes] = set()
    with zipfile.ZipFile(into, "w") as archive:
        try:
            for number, page in enumerate(pages, 1):
                if number > source.limits.pages:
                    raise InputError(
                        f"{client.shown} has more than {source.limits.pages:,} pages. "
                        "Ask for larger pages with `paging.size`, or raise `limits.pages`."
                    )
                member = zipfile.ZipInfo(f"page-{number:05d}.{page.suffix}")
                member.external_attr = 0o644 << 16
                archive.writestr(member, page.body, zipfile.ZIP_DEFLATED)
                if (content := hashlib.sha256(page.body).digest()) in seen:
                    raise _BadPageError("repeats an earlier one, so the feed would never end. Check `paging`.")
                seen.add(content)
        except _BadPageError as fault:
            return f"Page {len(archive.filelist)} {fault}"
    return None


def _by_link(client: Client, url: httpx.URL, records: str | None, paging: PagingSettings) -> Iterator[_Page]:
    for number in itertools.count(1):
        yield (page := _get(client, url))
        document = _document(page)
        _count_json_records(document, records)
        link = _value_at(document, paging.next_link)
        if not link:
            if number == 1 and (other := _LIKE_A_NEXT_LINK.search(page.body)):
                raise _BadPageError(
                    f"has no link at '{paging.next_link}', but has one named '{other[1].decode()}'. "
                    "Correct `paging.next_link`."
                )
            return
        try:
            url = page.url.join(link)
        except (httpx.InvalidURL, TypeError, ValueError):
            raise _BadPageError(f"has no address at '{paging.next_link}'. Correct `paging.next_link`.") from None


def _by_offset(client: Client, url: httpx.URL, records: str | None, paging: PagingSettings) -> Iterator[_Page]:
    """Only an empty page ends the feed, because a server may cap its pages below the size that was asked for."""
    offset, count, first = 0, paging.size, None
    while True:
        page = _get(client, url.copy_set_param(str(paging.offset), offset))
        if count < paging.size and not page.body.strip():
            return
        first = first or page
        try:
            is_json = first.suffix == "json"
            count = _count_json_records(_document(page), records) if is_json else _count_csv_records(page, first)
        except _BadPageError:
            yield page
            raise
        if count or page is first:
            yield page
        if not count:
            return
        offset += count


def _by_pager(client: Client, url: httpx.URL) -> Iterator[_Page]:
    """DHIS2 numbers its pages, and says in each how many there are, or whether it is the last."""
    count = 0
    for number in itertools.count(1):
        is_numbered = number > 1 or "page" in url.params
        yield (page := _get(client, url.copy_set_param("page", number) if is_numbered else url))
        document = _document(page)
        count += _count_json_records(document, "rows")
        pager = _value_at(document, "metaData.pager") or _value_at(document, "pager") or {}
        if pager.get("isLastPage", number >= pager.get("pageCount", 1)):
            if count != pager.get("total", count):
                raise _BadPageError(f"is the last, after {count:,} of {pager['total']:,} rows. Try again later.")
            return


def _get(client: Client, url: httpx.URL) -> _Page:
    body = io.BytesIO()
    response = client.download(url, body)
    return _Page(body.getvalue(), response.url)


def _document(page: _Page) -> Any:
    try:
        return json.loads(page.body)
    except (ValueError, RecursionError) as error:
        if isinstance(error, RecursionError) and (fault := deep_nesting_in(page.body.decode(errors="replace"))):
            raise _BadPageError(fault) from None
        raise _BadPageError("is not complete JSON: it may be an error page, or cut short. Try again later.") from None


def _value_at(document: Any, path: str | None) -> Any:
    """A key may itself hold dots, as `@odata.nextLink` does."""
    if not path:
        return document
    if not isinstance(document, dict):
        return None
    key, _, rest = path.partition(".")
    return document[path] if path in document else _value_at(document.get(key), rest)


def _count_json_records(document: Any, records: str | None) -> int:
    found = _value_at(document, records)
    if not records and isinstance(found, dict):
        lists = [value for key, value in found.items() if isinstance(value, list) and "error" not in key.lower()]
        found = lists[0] if len(lists) == 1 else None
    if not isinstance(found, list):
        where = f" at '{records}'" if records else ""
        raise _BadPageError(f"has no list of records{where}. Check `records`, or try again later.")
    return len(found)


def _count_csv_records(page: _Page, first: _Page) -> int:
    header = first.body.partition(b"\n")[0].strip()
    if not header or header.startswith(b"<") or page.body.partition(b"\n")[0].strip() != header:
        raise _BadPageError("does not start with the feed's columns: it may be an error page. Try again later.")
    separator = max(",;\t|", key=header.decode("latin-1").count)
    text = page.body.decode("latin-1")
    try:
        return sum(map(bool, csv.reader(io.StringIO(text, newline=""), delimiter=separator))) - 1
    except csv.Error:
        fault = long_cell_in(io.StringIO(text, newline=""), separator)
        raise _BadPageError(f"is not valid CSV. {fault or 'Try again later.'}") from None
