"""Who may ask: only the explorer's own page, or a program on this computer."""

from __future__ import annotations

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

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


class Guard:
    """Refuses a foreign Host, which is how DNS rebinding arrives, and any request made by another site's page."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        self.app = app
        suffixes = [f":{port}", ""] if port == 80 else [f":{port}"]
        self.hosts = [name + suffix for name in ("127.0.0.1", "localhost") for suffix in suffixes]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = PlainTextResponse(
            f"The explorer answers only its own page, at http://{self.hosts[0]}/\n", 403
        )
        await (self.app if self._allowed(scope) else refusal)(scope, receive, send_guarded)

    def _allowed(self, scope: Scope) -> bool:
        headers = Headers(scope=scope)
        hosts = [host.lower() for host in headers.getlist("host")]
        if len(hosts) != 1 or hosts[0] not in self.hosts:
            return False
        if any(origin.lower() != f"http://{hosts[0]}" for origin in headers.getlist("origin")):
            return False
        # A link from elsewhere may open the page, but not call the routes.
        foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        return not (foreign and scope["path"].startswith("/api/"))
