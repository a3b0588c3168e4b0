"""Telling of a config that cannot be read, to the addresses that it had when it last could be."""

import datetime as dt
import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from epitide.config.catalog import load_catalog, title_of
from epitide.errors import InputError
from epitide.fingerprint import digest
from epitide.operations.notifications.sending import configured_urls, environment_urls, send_message
from epitide.storage.notifications import Notice
from epitide.workspace import Workspace


@dataclass
class _LastKnown:
    """`told` has a digest for each address, day and cause that was sent. The ledger cannot serve: it needs a config."""

    title: str = "Epitide"
    urls: list[str] = field(default_factory=list)
    told: list[str] = field(default_factory=list)


def check_config(workspace: Workspace) -> None:
    """Remember the config's addresses. If it cannot be read, tell those once a day for each cause, and raise."""
    path = workspace.private / "addresses.json"
    try:
        load_catalog(workspace.config)
    except (InputError, OSError) as error:
        if workspace.private.is_dir():  # Otherwise it has never run, and may be no workspace at all.
            _tell(path, str(error))
        raise
    # Those of the environment are not kept, since they were put there to stay out of files.
    if urls := configured_urls(workspace):
        _save(path, _LastKnown(title_of(workspace.config), urls))
    else:
        with suppress(OSError):
            path.unlink()


def _tell(path: Path, cause: str) -> None:
    known, today = _load(path), dt.datetime.now(dt.UTC).date()
    text = f"Nothing can run until the config is corrected. The last publication is still in place. {cause}"
    notice = Notice("config", "the config cannot be read", text)
    marks = {url: digest(url, str(today), cause) for url in [*known.urls, *environment_urls()]}
    for number, (url, mark) in enumerate(marks.items(), start=1):
        if mark not in known.told and send_message(known.title, number, url, [notice]):
            known.told.append(mark)
            _save(path, known)


def _load(path: Path) -> _LastKnown:
    try:
        return _LastKnown(**json.loads(path.read_text(encoding="utf-8")))
    except (OSError, TypeError, ValueError):
        return _LastKnown()


def _save(path: Path, known: _LastKnown) -> None:
    """For the owner alone, since an address holds a token. A full disk is left for the run to report."""
    if known != _load(path):
        with suppress(OSError):
            path.parent.mkdir(exist_ok=True)
            partial = path.with_suffix(".partial")
            partial.touch(mode=0o600)
            partial.write_text(json.dumps(asdict(known)), encoding="utf-8")
            partial.replace(path)
