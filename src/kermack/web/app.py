"""The routes. A fault in a model or an option is an answer like any other: status 200, with ``error``."""

from __future__ import annotations

import asyncio
import contextlib
import json
import mimetypes
import threading
import warnings
from collections.abc import AsyncGenerator, Awaitable, Callable
from pathlib import Path

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

import kermack as km
from kermack.web.access import Access
from kermack.web.answers import carried, describe, exports, lessons, opened, running
from kermack.web.guards import Guard
from kermack.web.messages import Fields, Json, attempt, encoded, failure, limits
from kermack.web.work import Listener, Work

Task = Callable[[Json, Listener], Json]

_JSON = "application/json"
_HEAVY = ("ensemble", "spectrum", "sweep", "sensitivity")
_WITH_UPLOAD = limits.REQUEST_BYTES + limits.UPLOAD_BYTES * 4 // 3


def application(first: Json, access: Access, work: Work) -> ASGIApp:
    """The page, which starts with the scenario ``first``, and its routes."""
    # The page shows each result's warnings, so the terminal need not.
    warnings.filterwarnings("ignore", category=km.KermackWarning, module=r"kermack\.web\.")
    # Windows' registry may call these plain text, and browsers then refuse them.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    catalogue = encoded(describe.library() | {"start": first, "lessons": lessons.listed()})

    async def library(request: Request) -> Response:
        return Response(catalogue, media_type=_JSON)

    def here(function: Callable[[Fields], Json]) -> Task:
        return lambda body, listener: work.here(
            lambda: attempt(lambda: function(Fields(body)), Fields(body)),
            body.get("view") in _HEAVY,
            listener,
        )

    def opening(body: Json, listener: Listener) -> Json:
        return (elsewhere("open") if body.get("files") else here(opened))(body, listener)

    def elsewhere(name: str) -> Task:
        return lambda body, listener: work.elsewhere(name, body, listener)

    def answering(task: Task, size: int = limits.REQUEST_BYTES) -> Callable[[Request], Awaitable[Response]]:
        async def endpoint(request: Request) -> Response:
            messages = _messages(work, task, await _body(request, size), limits.SECONDS)
            reply = asyncio.ensure_future(_last(messages))
            hung_up = asyncio.ensure_future(request.receive())
            try:
                await asyncio.wait([reply, hung_up], return_when=asyncio.FIRST_COMPLETED)
                return Response(reply.result() if reply.done() else b"", media_type=_JSON)
            finally:
                reply.cancel()
                hung_up.cancel()

        return endpoint

    async def fit(request: Request) -> Response:
        messages = _messages(work, elsewhere("fit"), await _body(request, _WITH_UPLOAD), limits.FIT_SECONDS)
        return StreamingResponse(messages, media_type="application/x-ndjson")

    routes = [
        Route("/api/library", library),
        Route("/api/model", answering(here(describe.model)), methods=["POST"]),
        Route("/api/open", answering(opening, _WITH_UPLOAD), methods=["POST"]),
        Route("/api/lesson", answering(here(lessons.lesson)), methods=["POST"]),
        Route("/api/carry", answering(here(carried)), methods=["POST"]),
        Route("/api/run", answering(here(running.run)), methods=["POST"]),
        Route("/api/export", answering(here(exports.export)), methods=["POST"]),
        Route("/api/data", answering(elsewhere("data"), _WITH_UPLOAD), methods=["POST"]),
        Route("/api/fit", fit, methods=["POST"]),
        Mount("/", StaticFiles(directory=Path(__file__).with_name("page"), html=True)),
    ]
    return Guard(Starlette(routes=routes, exception_handlers={HTTPException: _refused}), access)


async def _refused(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    return Response(encoded(failure(km.InputError(error.detail))), error.status_code, media_type=_JSON)


async def _body(request: Request, size: int) -> Json:
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != _JSON:
        raise HTTPException(415, f"the request should be of type {_JSON}")
    too_long = HTTPException(413, f"the request is over the limit of {size / 1e6:.0f} MB")
    if int(request.headers.get("content-length", 0)) > size:
        raise too_long
    raw = bytearray()
    try:
        async for chunk in request.stream():
            raw += chunk
            if len(raw) > size:
                raise too_long
        body = json.loads(raw)
    except (ValueError, RecursionError, ClientDisconnect):
        body = None
    if not isinstance(body, dict):
        raise HTTPException(400, "the request should be a JSON object")
    return body


async def _messages(work: Work, task: Task, body: Json, seconds: float) -> AsyncGenerator[bytes, None]:
    """A line for each report of progress, then the reply. The work stops when nobody reads them any more."""
    loop, stop = asyncio.get_running_loop(), threading.Event()
    lines: asyncio.Queue[tuple[bytes, bool]] = asyncio.Queue()

    def send(message: Json) -> None:
        line = encoded(message)
        with contextlib.suppress(RuntimeError):  # the server has stopped
            loop.call_soon_threadsafe(lines.put_nowait, (line, "progress" in message))

    work.start(lambda listener: task(body, listener), seconds, send, stop)
    try:
        more = True
        while more:
            line, more = await lines.get()
            yield line
    finally:
        stop.set()


async def _last(messages: AsyncGenerator[bytes, None]) -> bytes:
    last = b""
    async for line in messages:
        last = line
    return last
