"""What each request is answered with."""

import asyncio
import hashlib
import hmac
import json
import logging
import re
from collections.abc import Callable
from concurrent.futures import Future
from http import HTTPStatus
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import unquote

from aiohttp import web

from stoker.adapters.web import assets
from stoker.adapters.web.rate_limit import RateLimiter
from stoker.controller.loop.operator.commands import MOST_BYTES
from stoker.controller.plant.services import WebConnection

log = logging.getLogger(__name__)

BURST, RATE = 300, 100  # requests from one address
PAUSE = 0.1  # seconds before a client over its rate is told, so that it cannot keep a core busy
BODY_WAIT = REPLY_WAIT = 10.0
OVERRIDE = re.compile(r"/api/override/(.+)")
HEADERS = {
    # plotly.js sets styles inline. No script but ours runs, and no other site may frame the buttons.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
    "Server": "Stoker",
}


class Backend(Protocol):
    """Nothing here may wait. A payload is JSON, or None while there is none."""

    @property
    def healthy(self) -> bool: ...

    def state(self) -> bytes | None: ...

    def plan(self) -> bytes | None: ...

    def content(self) -> bytes | None: ...

    def command(self, topic: str, payload: bytes, who: str) -> Future[dict[str, Any]]: ...


class _Refused(Exception):
    def __init__(self, status: HTTPStatus, reason: str, headers: dict[str, str] | None = None) -> None:
        self.status, self.reason, self.headers = status, reason, headers or {}


class Routes:
    """The handlers of the HTTP routes."""

    def __init__(self, connection: WebConnection, backend: Backend) -> None:
        token = connection.token.get_secret_value().strip() if connection.token else ""
        self._backend, self._token = backend, _digest(token) if token else None
        self._files, self._loading = assets.routes(), asyncio.Lock()
        self._payloads = {
            "/api/state": backend.state,
            "/api/plan": backend.plan,
            "/api/page": backend.content,
        }
        self._requests, self._log_lines = RateLimiter(BURST, RATE), RateLimiter(10, 1 / 60)

    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        path = unquote(request.rel_url.raw_path)
        topic = f"override/{match[1]}/set" if (match := OVERRIDE.fullmatch(path)) else None
        topic = "mode/set" if path == "/api/mode" else topic
        try:
            await self._admit(request, path)
            response = await (self._command(request, topic) if topic else self._read(request, path))
        except _Refused as refusal:
            reply = {"id": None, "topic": topic, "accepted": False, "reason": refusal.reason}
            response = web.json_response(reply, status=refusal.status, headers=refusal.headers)
        except Exception:
            if self._log_lines.grants("errors"):
                log.exception("The page could not answer a request")
            response = web.json_response({"reason": "an error in Stoker; see its log"}, status=500)
        response.headers.update(HEADERS)
        return response

    async def _admit(self, request: web.BaseRequest, path: str) -> None:
        """A flood must not make a healthy daemon look dead, so the health check is only slowed."""
        if not self._requests.grants(request.remote or ""):
            await asyncio.sleep(PAUSE)
            if path != "/healthz":
                reason = f"over the limit of {BURST} requests at once, then {RATE} a second"
                raise _Refused(HTTPStatus.TOO_MANY_REQUESTS, reason, {"Retry-After": "1"})

    async def _read(self, request: web.BaseRequest, path: str) -> web.StreamResponse:
        if path not in ("/healthz", *self._payloads, *self._files):
            raise _Refused(HTTPStatus.NOT_FOUND, "there is no such page")
        _require(request, "GET", "HEAD")
        if path == "/healthz":
            self._require_health()
            return web.Response(text="ok\n")
        if path in self._files:
            return await self._file(request, self._files[path])
        return _payload(self._payloads[path])

    async def _file(self, request: web.BaseRequest, path: Path) -> web.StreamResponse:
        async with self._loading:
            asset = await asyncio.to_thread(assets.load, path)
        headers = {
            "ETag": asset.tag,
            "Vary": "Accept-Encoding",
            "Content-Type": f"{asset.kind}; charset=utf-8",
        }
        if request.headers.get("If-None-Match") == asset.tag:
            return web.Response(status=HTTPStatus.NOT_MODIFIED, headers=headers)
        if "gzip" in request.headers.get("Accept-Encoding", ""):
            return web.Response(body=asset.zipped, headers=headers | {"Content-Encoding": "gzip"})
        return web.FileResponse(path, headers=headers)

    async def _command(self, request: web.BaseRequest, topic: str) -> web.Response:
        _require(request, "POST")
        who = f"http from {request.remote}"
        self._authorise(request, who)
        payload = await _body(request)
        self._require_health()
        reply = asyncio.wrap_future(self._backend.command(topic, payload, who))
        await asyncio.wait([reply], timeout=REPLY_WAIT)  # which, unlike `wait_for`, cancels nothing
        if not reply.done():
            raise _Refused(HTTPStatus.GATEWAY_TIMEOUT, "the loop has not answered; it may still obey")
        status = HTTPStatus.OK if reply.result()["accepted"] else HTTPStatus.BAD_REQUEST
        return web.Response(text=json.dumps(reply.result()), status=status, content_type="application/json")

    def _authorise(self, request: web.BaseRequest, who: str) -> None:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if (
            self._token
            and hmac.compare_digest(_digest(given.strip()), self._token)
            and scheme.lower() == "bearer"
        ):
            return
        reason = "the token is missing or wrong" if self._token else "read-only: connections.web has no token"
        if self._log_lines.grants("tokens"):
            log.warning("Command from %s was refused: %s", who, reason)
        if self._token:
            raise _Refused(HTTPStatus.UNAUTHORIZED, reason, {"WWW-Authenticate": "Bearer"})
        raise _Refused(HTTPStatus.FORBIDDEN, reason)

    def _require_health(self) -> None:
        if not self._backend.healthy:
            raise _Refused(HTTPStatus.SERVICE_UNAVAILABLE, "the poll job is not running")


def _require(request: web.BaseRequest, *methods: str) -> None:
    if request.method not in methods:
        raise _Refused(HTTPStatus.METHOD_NOT_ALLOWED, f"use {methods[0]}", {"Allow": ", ".join(methods)})


def _payload(make: Callable[[], bytes | None]) -> web.Response:
    if (payload := make()) is None:
        raise _Refused(HTTPStatus.SERVICE_UNAVAILABLE, "there is none yet", {"Retry-After": "1"})
    return web.Response(body=payload, content_type="application/json")


async def _body(request: web.BaseRequest) -> bytes:
    body, length = b"", request.content_length or 0
    try:
        async with asyncio.timeout(BODY_WAIT):
            if length <= MOST_BYTES and request.headers.get("Expect", "").lower() == "100-continue":
                await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
                request.writer.output_size = 0
            while length <= MOST_BYTES and (part := await request.content.read(MOST_BYTES)):
                body += part
                length = len(body)
    except (TimeoutError, ConnectionError, web.RequestPayloadError):
        raise _Refused(HTTPStatus.REQUEST_TIMEOUT, "the payload did not arrive whole") from None
    if length > MOST_BYTES:
        reason = f"the payload is too large: the limit is {MOST_BYTES} bytes"
        raise _Refused(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, reason)
    return body


def _digest(token: str) -> bytes:
    """Of one length, so that a comparison tells nothing of the token's."""
    return hashlib.sha256(token.encode(errors="surrogateescape")).digest()
