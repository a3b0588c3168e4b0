"""HTTP requests for one fetch: redirects, retries, limits on size and time, and asking only for a changed file."""

import datetime as dt
import hashlib
import logging
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from pathlib import Path
from time import monotonic, sleep
from typing import IO, Final

import httpx
import socksio
import tenacity

from epitide import __version__
from epitide.config.fetching import FetchSettings, LimitSettings
from epitide.errors import InputError, SourceUnavailableError
from epitide.sources.fetching.addresses import advice_on_refusal, credentials_for, safe_location
from epitide.sources.fetching.proxies import prepare_environment

MOST_REDIRECTS: Final = 10
LONGEST_PAUSE_SECONDS: Final = 120
_BACK_OFF: Final = tenacity.wait_exponential(max=60) + tenacity.wait_random(0, 0.5)


class AbsentError(SourceUnavailableError):
    """The place was reached, and has no such file."""


class _TransientError(SourceUnavailableError):
    """A failure that may pass. `pause` is the number of seconds for which the server asked to be left alone."""

    pause = 0.0


def _hide_secrets(record: logging.LogRecord) -> bool:
    if isinstance(record.args, tuple):
        record.args = tuple(safe_location(str(arg)) if isinstance(arg, httpx.URL) else arg for arg in record.args)
    return True


# httpx logs the whole address of every request, query included.
logging.getLogger("httpx").addFilter(_hide_secrets)


def check_size(size: int, limits: LimitSettings, shown: str) -> None:
    if size > limits.download_mb * 1e6:
        raise InputError(f"{shown} is over {limits.download_mb:,g} MB. If that is right, raise `limits.download_mb`.")


def _http_date(text: str) -> dt.datetime | None:
    try:
        moment = parsedate_to_datetime(text)
    except ValueError:
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=dt.UTC)


class Client:
    """The limits count over all of its requests. Messages name only `place`, never where a server led from there."""

    def __init__(self, source: FetchSettings, place: str) -> None:
        self.shown = safe_location(place)
        self._source = source
        self._received = 0
        self._deadline = monotonic() + 60 * source.limits.minutes
        prepare_environment()
        self._http = httpx.Client(
            headers={"User-Agent": f"epitide/{__version__}"}, timeout=source.limits.silence_seconds
        )

    def close(self) -> None:
        self._http.close()

    def download(self, url: httpx.URL, into: IO[bytes], conditions: Mapping[str, str] | None = None) -> httpx.Response:
        """Write the body to `into`, and return the final response: a success, or a 304 to `conditions`."""
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(_TransientError),
            stop=tenacity.stop_after_attempt(self._source.limits.attempts),
            wait=_pause,
            sleep=sleep,
            reraise=True,
        )
        response = retrying(self._attempt, url, into, conditions or {})
        self._received += into.tell()
        return response

    def _attempt(self, url: httpx.URL, into: IO[bytes], conditions: Mapping[str, str]) -> httpx.Response:
        into.seek(0)
        into.truncate()
        try:
            # httpx would hand every header but Authorization to whichever host a redirect names.
            for _ in range(MOST_REDIRECTS + 1):
                self._check_time()
                request = self._http.build_request("GET", url, headers=credentials_for(url, self._source))
                request.headers.update(conditions)
                with closing(self._http.send(request, stream=True)) as response:
                    if response.next_request is None:
                        if not (conditions and response.status_code == httpx.codes.NOT_MODIFIED):
                            self._check_status(response)
                            self._receive(response, into)
                        return response
                    url = response.next_request.url
        except httpx.TimeoutException:
            seconds = self._source.limits.silence_seconds
            raise _TransientError(f"{self.shown} was silent for {seconds:g} s (`limits.silence_seconds`)") from None
        except (httpx.UnsupportedProtocol, httpx.InvalidURL):
            raise SourceUnavailableError(f"{self.shown} leads to an address that is not HTTP") from None
        except socksio.SOCKSError:
            raise SourceUnavailableError(f"the proxy for {self.shown} does not speak SOCKS 5") from None
        except httpx.HTTPError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                advice = "if your organisation signs its own, set SSL_CERT_FILE"
                raise SourceUnavailableError(
                    f"the certificate of {self.shown} is refused ({error}); {advice}"
                ) from None
            raise _TransientError(f"the request to {self.shown} failed ({error})") from None
        raise SourceUnavailableError(f"{self.shown} redirects more than {MOST_REDIRECTS} times")

    def _check_status(self, response: httpx.Response) -> None:
        status = response.status_code
        if response.is_success and status != httpx.codes.PARTIAL_CONTENT:
            return
        answer = f"{self.shown} answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
        if status in (408, 429) or response.is_server_error:
            error = _TransientError(answer)
            error.pause = _seconds_asked(response.headers)
            if error.pause > LONGEST_PAUSE_SECONDS:
                raise SourceUnavailableError(f"{answer}, and asks for a pause of {error.pause:,.0f} s")
            raise error
        if status in (401, 403):
            raise SourceUnavailableError(f"{answer}; {advice_on_refusal(self._source)}")
        raise AbsentError(answer) if status in (404, 410) else SourceUnavailableError(answer)

    def _receive(self, response: httpx.Response, into: IO[bytes]) -> None:
        announced = response.headers.get("Content-Length", "")
        check_size(self._received + (int(announced) if announced.isdecimal() else 0), self._source.limits, self.shown)
        for chunk in response.iter_bytes():
            check_size(self._received + into.tell() + len(chunk), self._source.limits, self.shown)
            self._check_time()
            into.write(chunk)

    def _check_time(self) -> None:
        if monotonic() > self._deadline:
            minutes = self._source.limits.minutes
            raise SourceUnavailableError(f"{self.shown} took more than {minutes:g} minutes (`limits.minutes`)")


def _pause(state: tenacity.RetryCallState) -> float:
    error = state.outcome.exception() if state.outcome else None
    return max(_BACK_OFF(state), error.pause if isinstance(error, _TransientError) else 0)


def _seconds_asked(headers: httpx.Headers) -> float:
    """`Retry-After` is a number of seconds, or a time on the server's clock."""
    asked = headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        return float(asked)
    now = _http_date(headers.get("Date", "")) or dt.datetime.now(dt.UTC)
    return ((_http_date(asked) or now) - now).total_seconds()


@dataclass(frozen=True, slots=True)
class Validators:
    """A server's marks for one version of a file. `request` is a digest of what was asked for."""

    request: str | None = None
    etag: str | None = None
    last_modified: str | None = None


@dataclass(frozen=True, slots=True)
class CachedCopy:
    """The copy of a source's last accepted delivery."""

    path: Path
    sha256: str
    validators: Validators


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def validators_of(response: httpx.Response, url: str, source: FetchSettings) -> Validators:
    etag, modified = response.headers.get("ETag", ""), response.headers.get("Last-Modified", "")
    changed_at, sent_at = _http_date(modified), _http_date(response.headers.get("Date", ""))
    # The header counts whole seconds, so it cannot tell apart two versions written in the second of the request.
    is_settled = changed_at is not None and sent_at is not None and changed_at < sent_at and modified.isascii()
    return Validators(
        _request(url, source), etag if etag and etag.isascii() else None, modified if is_settled else None
    )


def conditions_for(cached: CachedCopy, url: str, source: FetchSettings) -> dict[str, str]:
    """No conditions are set if the address has changed, or if the copy that would stand in is gone or damaged."""
    marks = cached.validators
    if marks.request != _request(url, source) or not (marks.etag or marks.last_modified):
        return {}
    if not cached.path.is_file() or sha256_of(cached.path) != cached.sha256:
        return {}
    return {"If-None-Match": marks.etag} if marks.etag else {"If-Modified-Since": str(marks.last_modified)}


def _request(url: str, source: FetchSettings) -> str:
    return hashlib.sha256(repr((url, sorted(source.headers.items()))).encode()).hexdigest()[:16]
