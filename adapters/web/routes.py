"""What each request is answered with."""

import asyncio
import base64
import json
import logging
import re
from collections import defaultdict
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote

from aiohttp import web

from stoker.adapters.commands import MOST_BYTES
from stoker.adapters.web import assets
from stoker.adapters.web.access import SESSION_LASTS, Access, TooManyTries, Visitor
from stoker.adapters.web.backend import Backend, Document
from stoker.adapters.web.rate_limit import RateLimiter
from stoker.controller.errors import InputError
from stoker.controller.plant.services import WebConnection

log = logging.getLogger(__name__)

Result = TypeVar("Result")

BURST, RATE = 300, 100  # requests from one address
PAUSE = 0.1  # seconds before a client over its rate is told, so that it cannot keep a core busy
BODY_WAIT = REPLY_WAIT = 10.0
COMMAND = re.compile(r"/api/(mode|(?:override|alarm)/.+)")
PREVIEW = "/api/preview/"
HEADERS = {
    # The statement has its styles inline. No script but ours runs, and no other site may frame the buttons.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
    "Server": "Stoker",
}


class _Refused(Exception):
    def __init__(self, status: HTTPStatus, reason: str, headers: dict[str, str] | None = None) -> None:
        self.status, self.reason, self.headers = status, reason, headers or {}


class Routes:
    """The handlers of the HTTP routes."""

    def __init__(self, connection: WebConnection, backend: Backend) -> None:
        self._backend, self._access, self._is_secure = backend, Access(connection), bool(connection.tls)
        self._cookie = f"stoker-{connection.port}"  # a browser shares cookies between the ports of one host
        self._files, self._loading = assets.routes(), asyncio.Lock()
        self._turns: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._requests, self._log_lines = RateLimiter(BURST, RATE), RateLimiter(10, 1 / 60)

    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        path = unquote(request.rel_url.raw_path)
        topic = f"{match[1]}/set" if (match := COMMAND.fullmatch(path)) else None
        try:
            await self._admit(request, path)
            response = await (self._command(request, topic) if topic else self._route(request, path))
        except _Refused as refusal:
            reply = {"id": None, "topic": topic, "accepted": False, "reason": refusal.reason}
            response = web.json_response(reply, status=refusal.status, headers=refusal.headers)
        except InputError as error:
            response = web.json_response({"reason": str(error)}, status=HTTPStatus.BAD_REQUEST)
        except Exception:
            if self._log_lines.grants("errors"):
                log.exception("The page could not answer a request")
            response = web.json_response({"reason": "an error in Stoker; see its log"}, status=500)
        response.headers.update(HEADERS | ({} if path in self._files else {"Cache-Control": "no-store"}))
        return response

    async def _admit(self, request: web.BaseRequest, path: str) -> None:
        """A flood must not make a healthy daemon look dead, so the health check is only slowed."""
        if not self._requests.grants(request.remote or ""):
            await asyncio.sleep(PAUSE)
            if path != "/healthz":
                reason = f"over the limit of {BURST} requests at once, then {RATE} a second"
                raise _Refused(HTTPStatus.TOO_MANY_REQUESTS, reason, {"Retry-After": "1"})

    async def _route(self, request: web.BaseRequest, path: str) -> web.StreamResponse:
        if path in ("/api/login", "/api/logout"):
            return await (self._log_in if path == "/api/login" else self._log_out)(request)
        if path.startswith(PREVIEW):
            return await self._preview(request, path.removeprefix(PREVIEW))
        live, slow = self._backend.live_routes, self._backend.slow_routes
        if path not in ("/healthz", "/api/session", *live, *slow, *self._files):
            raise _Refused(HTTPStatus.NOT_FOUND, "there is no such page")
        _require(request, "GET", "HEAD")
        if path == "/healthz":
            self._require_health()
            return web.Response(text="ok\n")
        if path in self._files:
            return await self._file(request, self._files[path])
        if path == "/api/session":
            return self._session(self._visitor(request))
        await self._require_reader(request)
        query = dict(request.query)
        if path in live:
            return _response(live[path](query))
        return _response(await self._in_turn(request, path, lambda: slow[path](query)))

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

    async def _in_turn(self, request: web.BaseRequest, queue: str, work: Callable[[], Result]) -> Result:
        """On a thread, so that a command never waits behind it. A client that has gone is skipped."""
        async with self._turns[queue]:
            if request.transport is None or request.transport.is_closing():
                raise _Refused(HTTPStatus.REQUEST_TIMEOUT, "the connection was closed")
            return await asyncio.to_thread(work)

    async def _command(self, request: web.BaseRequest, topic: str) -> web.Response:
        _require(request, "POST")
        who = self._require_operator(request)
        payload = await _body(request)
        self._require_health()
        reply = asyncio.wrap_future(self._backend.command(topic, payload, who))
        await asyncio.wait([reply], timeout=REPLY_WAIT)  # which, unlike `wait_for`, cancels nothing
        if not reply.done():
            raise _Refused(HTTPStatus.GATEWAY_TIMEOUT, "the loop has not answered; it may still obey")
        status = HTTPStatus.OK if reply.result()["accepted"] else HTTPStatus.BAD_REQUEST
        return web.json_response(reply.result(), status=status)

    async def _preview(self, request: web.BaseRequest, unit: str) -> web.Response:
        _require(request, "POST")
        self._require_operator(request)
        payload = await _body(request)
        return web.json_response(
            await self._in_turn(request, PREVIEW, lambda: self._backend.preview(unit, payload))
        )

    async def _log_in(self, request: web.BaseRequest) -> web.Response:
        _require(request, "POST")
        _require_json(request)
        try:
            keys = json.loads(await _body(request))
            name, password = keys["name"], keys["password"]
        except (ValueError, KeyError, TypeError, RecursionError):
            name = password = None
        if not (isinstance(name, str) and isinstance(password, str)):
            raise InputError('expected {"name": "…", "password": "…"}')
        visitor = await self._check_password(request, name, password)
        self._backend.note(f"Logged in as {visitor.role}", _sender(request, visitor))
        response = self._session(visitor)
        response.set_cookie(
            self._cookie,
            self._access.open_session(visitor),
            max_age=int(SESSION_LASTS[visitor.role]),
            httponly=True,
            samesite="Strict",
            secure=self._is_secure,
        )
        return response

    async def _log_out(self, request: web.BaseRequest) -> web.Response:
        _require(request, "POST")
        _require_json(request)
        self._access.close_session(request.cookies.get(self._cookie, ""))
        response = self._session(None)
        response.del_cookie(self._cookie)
        return response

    async def _check_password(self, request: web.BaseRequest, name: str, password: str) -> Visitor:
        """A name that fails is never logged: it may be a password in the wrong field."""
        if not self._access.has_users:
            raise _Refused(HTTPStatus.FORBIDDEN, "connections.web has no users")
        try:
            visitor = await self._in_turn(
                request, "passwords", lambda: self._access.by_password(name, password, request.remote or "")
            )
        except TooManyTries:
            reason = "too many wrong tries; wait a minute"
            raise _Refused(HTTPStatus.TOO_MANY_REQUESTS, reason, {"Retry-After": "60"}) from None
        if visitor is None:
            if self._log_lines.grants("logins"):
                self._backend.note("A login failed", _sender(request, None))
            raise _Refused(HTTPStatus.UNAUTHORIZED, "the name or the password is wrong")
        return visitor

    def _session(self, visitor: Visitor | None) -> web.Response:
        user = {"user": visitor and visitor.name, "role": visitor and visitor.role}
        return web.json_response(
            user | {"has_users": self._access.has_users, "has_token": self._access.has_token}
        )

    def _visitor(self, request: web.BaseRequest) -> Visitor | None:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self._access.by_token(given)
        return self._access.by_session(request.cookies.get(self._cookie, ""))

    async def _require_reader(self, request: web.BaseRequest) -> None:
        """Basic authentication only ever reads. It lets Prometheus be a viewer, without the token."""
        if not self._access.has_users or self._visitor(request):
            return
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        try:
            name, _, password = base64.b64decode(given).decode().partition(":")
        except ValueError:
            scheme = ""
        if scheme.lower() != "basic":
            raise _Refused(
                HTTPStatus.UNAUTHORIZED, "log in, or send the token", {"WWW-Authenticate": "Bearer"}
            )
        await self._check_password(request, name, password)

    def _require_operator(self, request: web.BaseRequest) -> str:
        """Returns who it is, as the record names them."""
        access, visitor = self._access, self._visitor(request)
        if visitor and visitor.role == "operator":
            if visitor.name:
                _require_json(request)
            return _sender(request, visitor)
        if visitor:
            refusal = _Refused(HTTPStatus.FORBIDDEN, "a viewer cannot give commands")
        elif access.has_token or access.has_users:
            reason = (
                "log in as an operator, or send the token"
                if access.has_users
                else "the token is missing or wrong"
            )
            refusal = _Refused(HTTPStatus.UNAUTHORIZED, reason, {"WWW-Authenticate": "Bearer"})
        else:
            refusal = _Refused(HTTPStatus.FORBIDDEN, "read-only: connections.web has no token")
        if self._log_lines.grants("tokens"):
            log.warning("Command from %s was refused: %s", _sender(request, visitor), refusal.reason)
        raise refusal

    def _require_health(self) -> None:
        if not self._backend.healthy:
            raise _Refused(HTTPStatus.SERVICE_UNAVAILABLE, "the poll job is not running")


def _sender(request: web.BaseRequest, visitor: Visitor | None) -> str:
    channel = f"http from {request.remote}"
    return f"{visitor.name}, logged in by {channel}" if visitor and visitor.name else channel


def _require(request: web.BaseRequest, *methods: str) -> None:
    if request.method not in methods:
        raise _Refused(HTTPStatus.METHOD_NOT_ALLOWED, f"use {methods[0]}", {"Allow": ", ".join(methods)})


def _require_json(request: web.BaseRequest) -> None:
    """A page of another origin can make a browser send its cookie, but not with this type."""
    if request.content_type != "application/json":
        raise _Refused(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "with a login, send Content-Type: application/json")


def _response(document: Document | None) -> web.Response:
    if document is None:
        raise _Refused(HTTPStatus.SERVICE_UNAVAILABLE, "there is none yet", {"Retry-After": "1"})
    headers = {"Content-Type": document.kind}
    if document.filename:
        headers["Content-Disposition"] = f'attachment; filename="{document.filename}"'
    return web.Response(body=document.body, headers=headers)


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
