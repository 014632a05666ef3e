"""One HTTP request, limited in time and size."""

import http.client
import ssl
import time
import urllib.request
from concurrent.futures import Future
from dataclasses import dataclass
from threading import Thread
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit

from stoker.adapters.feeds.services import Request

MOST_BYTES = 5_000_000
LOOPBACK = ("localhost", "127.0.0.1", "::1")


class NoAnswer(Exception):
    """The message never holds the address, which may be a secret."""


@dataclass(frozen=True, repr=False)
class HttpResponse:
    """The status, headers and body of one HTTP answer."""

    status: int
    body: bytes
    retry_after: str = ""


class _SameHostRedirects(urllib.request.HTTPRedirectHandler):
    """Tokens travel with a redirect, so it may not lead to another host, nor from https to http."""

    def redirect_request(self, req: urllib.request.Request, *details: Any) -> urllib.request.Request | None:
        old, new = urlsplit(req.full_url), urlsplit(details[-1])
        stays = new.netloc == old.netloc and new.scheme in (old.scheme, "https")
        return super().redirect_request(req, *details) if stays else None


def download(request: Request, timeout: float) -> HttpResponse:
    """A socket's own time-out covers neither a name look-up nor a trickle, so the wait is for a thread."""
    outcome: Future[HttpResponse] = Future()

    def work() -> None:
        try:
            outcome.set_result(_fetch(request, timeout))
        except Exception as error:
            outcome.set_exception(error)

    Thread(target=work, name="feed download", daemon=True).start()
    try:
        return outcome.result(timeout)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise NoAnswer(_cause(error, timeout)) from None


def _fetch(request: Request, timeout: float) -> HttpResponse:
    deadline = time.monotonic() + timeout
    proxies = urllib.request.ProxyHandler({} if urlsplit(request.url).hostname in LOOPBACK else None)
    asked = urllib.request.Request(request.url, headers={"User-Agent": "stoker", **request.headers})
    try:
        response = urllib.request.build_opener(proxies, _SameHostRedirects).open(asked, timeout=timeout)
    except HTTPError as refusal:
        response = refusal
    with response:
        return HttpResponse(
            response.status, _body(response, deadline), response.headers.get("Retry-After", "")
        )


def _body(response: Any, deadline: float) -> bytes:
    body = bytearray()
    while piece := response.read1(65_536):
        body += piece
        if len(body) > MOST_BYTES:
            raise NoAnswer(f"the answer is larger than the limit of {MOST_BYTES // 1_000_000} MB")
        if time.monotonic() > deadline:
            raise TimeoutError
    if response.length:  # what was promised and did not come; half a CSV would still read
        raise http.client.IncompleteRead(b"")
    return bytes(body)


def _cause(error: BaseException, timeout: float) -> str:
    if isinstance(error, URLError) and isinstance(error.reason, BaseException):
        error = error.reason
    if isinstance(error, TimeoutError):
        return f"no whole answer within {timeout:g} s"
    if isinstance(error, ssl.SSLError):
        return f"no secure connection ({getattr(error, 'verify_message', None) or error.reason})"
    if isinstance(error, http.client.IncompleteRead):
        return "the answer was cut short"
    return f"no answer ({getattr(error, 'strerror', None) or type(error).__name__})"
