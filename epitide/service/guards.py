"""Who may use the site and Prefect's API."""

import base64
import hmac
from collections.abc import Callable
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def only_from_this_machine(app: ASGIApp) -> ASGIApp:
    """Without a password, refuse what a page from elsewhere can make a browser on this machine send."""

    def is_local(headers: Headers) -> bool:
        try:
            urls = [f"//{headers.get('host', '')}", *headers.getlist("origin")]
            return all(is_loopback(urlsplit(url).hostname or "") for url in urls)
        except ValueError:
            return False

    advice = "Without a password, only localhost is served. Set EPITIDE_PASSWORD to use another name."
    return _guarded(app, is_local, lambda: PlainTextResponse(advice, 403))


def behind_password(app: ASGIApp, login: str) -> ASGIApp:
    expected = b"Basic " + base64.b64encode(login.encode())

    def knows_password(headers: Headers) -> bool:
        return hmac.compare_digest(headers.get("authorization", "").encode("latin-1"), expected)

    challenge = {"WWW-Authenticate": 'Basic realm="Epitide", charset="UTF-8"'}
    return _guarded(app, knows_password, lambda: PlainTextResponse("A password is needed.", 401, challenge))


def _guarded(app: ASGIApp, allows: Callable[[Headers], bool], refusal: Callable[[], Response]) -> ASGIApp:
    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or allows(Headers(scope=scope)):
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await WebSocketClose()(scope, receive, send)
        else:
            await refusal()(scope, receive, send)

    return guard
