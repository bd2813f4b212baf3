"""Refusing requests that another site makes, or that come under a name which is not the server's."""

import ipaddress
import socket
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_OWN_MACHINE = ("localhost", "127.0.0.1", "::1")
_EVERY_ADDRESS = ("0.0.0.0", "::", "")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


class Guard:
    """Passes a request on only if its Host is one of the server's names, and any Origin is that Host.

    The page has no login. Another site's script could otherwise use it, by posting to it or by pointing a name of its
    own at this machine.
    """

    def __init__(self, app: ASGIApp, host: str, further_names: Collection[str]) -> None:
        self._app = app
        self._listens_everywhere = host in _EVERY_ADDRESS
        names = [*_OWN_MACHINE, host, *further_names, *([socket.gethostname()] if self._listens_everywhere else [])]
        self._names = {name.lower() for name in names if name}

    def _refusal(self, headers: Headers) -> str:
        host = headers.get("host", "").lower()
        try:
            name = urlsplit(f"//{host}").hostname or ""
            origin = urlsplit(headers["origin"].lower()).netloc if "origin" in headers else host
        except ValueError:
            name = origin = ""
        # No other site can own a bare address, and a server that listens on all of them cannot list them.
        if "@" in host or not (name in self._names or (self._listens_everywhere and _is_address(name))):
            return "This is not one of the page's names. To add one, start the page with --allow-host NAME."
        return "" if origin == host else "The page takes no requests from other sites."

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(Headers(scope=scope))
        await (PlainTextResponse(refusal, 403) if refusal else self._app)(scope, receive, send_with_headers)
