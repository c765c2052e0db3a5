"""Who may ask: only the explorer's own page, or a program; and on a network, only with the token."""

from __future__ import annotations

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from kermack.web.access import Access, bracketed

_HEADERS = {
    "content-security-policy": (
        "default-src 'self'; img-src 'self' data: blob:; object-src 'none'; base-uri 'none'; "
        "form-action 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "cache-control": "no-cache",
}
_NO_TOKEN = (
    "This explorer needs its whole link, which ends in ?token=... Ask whoever started it for the link.\n"
)


class Guard:
    """Refuses a foreign Host, which is how DNS rebinding arrives, and any request made by another site's page."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self.app, self.access = app, access
        self.cookie = f"kermack-{access.port}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        connection, token = HTTPConnection(scope), self.access.token
        in_link = self._is_token(connection.query_params.get("token"))
        headers, app = dict(_HEADERS), self.app
        if not self._allowed(scope):
            place = f"http://{self.access.names[0]}:{self.access.port}/"
            app = PlainTextResponse(f"The explorer answers only its own page, at {place}\n", 403)
        elif in_link:  # the page's own requests then bring it along
            headers["set-cookie"] = f"{self.cookie}={token}; Path=/; HttpOnly; SameSite=Strict"
        elif token and not self._is_token(connection.cookies.get(self.cookie)):
            app = PlainTextResponse(_NO_TOKEN, 403)

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(headers)
            await send(message)

        await app(scope, receive, send_guarded)

    def _is_token(self, given: str | None) -> bool:
        return bool(given) and secrets.compare_digest(ascii(given), ascii(self.access.token))

    def _hosts(self, scope: Scope) -> list[str]:
        names, port, anywhere = list(self.access.names), self.access.port, self.access.anywhere
        names += [bracketed(scope["server"][0])] if anywhere and scope.get("server") else []
        return [f"{name}:{port}" for name in names] + names * (port == 80)

    def _allowed(self, scope: Scope) -> bool:
        headers = Headers(scope=scope)
        hosts = [host.lower() for host in headers.getlist("host")]
        if len(hosts) != 1 or hosts[0] not in self._hosts(scope):
            return False
        if any(origin.lower() != f"http://{hosts[0]}" for origin in headers.getlist("origin")):
            return False
        # A link from elsewhere may open the page, but not call the routes.
        foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        return not (foreign and scope["path"].startswith("/api/"))
