"""Users, sessions and TLS, over real sockets."""

import base64
import json
import ssl
import subprocess
from contextlib import ExitStack, closing
from http.client import HTTPException, HTTPSConnection
from urllib.parse import urlsplit

import pytest
from pydantic import ValidationError

from stoker.adapters.web.access import Access, TooManyTries, hash_password
from stoker.adapters.web.server import WebServer
from stoker.controller.plant.services import WebConnection
from stoker.controller.timeline import HOUR
from tests.support.command import CHECKOUT, STOKER
from tests.support.http import ask
from tests.support.servers import program
from tests.support.web_backend import Backend

JSON = {"Content-Type": "application/json"}
PASSWORD = "grüne Wiese"
HASH = hash_password(PASSWORD)
USERS = {"Anna": {"role": "operator", "password_hash": HASH}, "Ben": {"password_hash": HASH}}
COMMANDS = ("/api/mode", "/api/override/engine", "/api/alarm/fault:engine", "/api/preview/engine")


@pytest.fixture
def backend():
    return Backend()


@pytest.fixture
def serve(backend, tmp_path):
    with ExitStack() as stack:
        yield lambda **keys: stack.enter_context(
            closing(WebServer(WebConnection(port=0, **keys), backend, tmp_path))
        )


def log_in(address, name, password=PASSWORD):
    return ask(address, "/api/login", json.dumps({"name": name, "password": password}).encode(), headers=JSON)


def session(address, name):
    return JSON | {"Cookie": log_in(address, name).headers["Set-Cookie"].partition(";")[0]}


def basic(name, password=PASSWORD):
    return JSON | {"Authorization": f"Basic {base64.b64encode(f'{name}:{password}'.encode()).decode()}"}


def test_with_users_nobody_reads_or_commands_without_a_login_or_the_token(serve, backend):
    address = serve(users=USERS, token="secret").address

    for headers in (
        JSON,
        JSON | {"Cookie": "stoker-0=made-up"},
        basic("Anna", "wrong"),
        {"Authorization": "Basic ü"},
    ):
        assert ask(address, "/api/state", headers=headers).status == 401
        assert {ask(address, path, b"off", headers=headers).status for path in COMMANDS} == {401}
    assert backend.commands == []
    assert [ask(address, path).status for path in ("/", "/healthz", "/api/session")] == [200] * 3
    assert (
        ask(address, "/api/state", token="secret").status
        == ask(address, "/api/mode", b"safe", "secret").status
        == 200
    )


def test_a_viewer_reads_and_cannot_command_by_any_route(serve, backend):
    address = serve(users=USERS).address

    for headers, refusal in ((session(address, "Ben"), 403), (basic("Ben"), 401), (basic("Anna"), 401)):
        assert ask(address, "/api/state", headers=headers).status == 200
        assert {ask(address, path, b"off", headers=headers).status for path in COMMANDS} == {refusal}
    assert backend.commands == []


def test_an_operator_is_named_until_logging_out(serve, backend):
    address = serve(users=USERS).address
    assert {"HttpOnly", "SameSite=Strict"} <= set(log_in(address, "Anna").headers["Set-Cookie"].split("; "))
    anna = session(address, " anna")

    assert {ask(address, path, b"off", headers=anna).status for path in COMMANDS} == {200}
    assert {who for *_, who in backend.commands} == {"Anna, logged in by http from 127.0.0.1"}
    assert ask(address, "/api/mode", b"safe", headers=anna | {"Content-Type": "text/plain"}).status == 415
    assert ask(address, "/api/logout", b"{}", headers=anna).json["user"] is None
    assert ask(address, "/api/mode", b"safe", headers=anna).status == 401


def test_wrong_tries_are_limited_and_leave_no_trace_of_what_was_typed(serve, backend):
    address = serve(users=USERS).address

    assert [log_in(address, "Anna", "guess").status for _ in range(6)] == [401] * 5 + [429]
    assert (log_in(address, "Anna").status, log_in(address, "Ben").status) == (429, 200)
    assert log_in(address, "nobody").json["reason"] == "the name or the password is wrong"
    assert ask(address, "/api/login", b"[1]", headers=JSON).status == 400
    assert not any(word in str(backend.notes) for word in ("guess", "nobody", PASSWORD))


def test_tries_come_back_and_sessions_end():
    now = [0.0]
    access = Access(WebConnection(users=USERS), lambda: now[0])
    assert not any(access.by_password("Anna", "guess", "here") for _ in range(5))
    with pytest.raises(TooManyTries):
        access.by_password("Anna", PASSWORD, "here")
    cookie = access.open_session(access.by_password("Anna", "gru\u0308ne Wiese", "elsewhere"))

    now[0] = 11.9 * HOUR
    assert access.by_password("Anna", PASSWORD, "here") == access.by_session(cookie) is not None
    now[0] = 12 * HOUR
    assert access.by_session(cookie) is None


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_token_may_hold_any_letter(serve, encoding):
    headers = {"Authorization": "Bearer Schlüssel".encode(encoding)}
    assert ask(serve(token="Schlüssel").address, "/api/mode", b"safe", headers=headers).status == 200


def test_the_command_prints_a_hash_that_logs_in_and_a_password_is_no_hash(serve):
    made = subprocess.run(
        [*STOKER, "password"], input=f"{PASSWORD}\r\n".encode(), capture_output=True, cwd=CHECKOUT
    )

    assert (
        log_in(serve(users={"Eve": {"password_hash": made.stdout.decode().strip()}}).address, "Eve").status
        == 200
    )
    with pytest.raises(ValidationError, match="stoker password"):
        WebConnection(users={"Eve": {"password_hash": PASSWORD}})


def test_with_a_certificate_it_speaks_only_tls(serve, tmp_path):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem"
    names = "-subj /CN=stoker -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [program("openssl"), *request.split(), *names.split()], cwd=tmp_path, check=True, capture_output=True
    )
    address = serve(users=USERS, tls={"cert": "cert.pem", "key": "key.pem"}).address
    trust = ssl.create_default_context(cafile=tmp_path / "cert.pem")

    assert address.startswith("https://")
    with closing(HTTPSConnection(urlsplit(address).netloc, context=trust)) as connection:
        connection.request("POST", "/api/login", json.dumps({"name": "Anna", "password": PASSWORD}), JSON)
        assert "Secure" in connection.getresponse().headers["Set-Cookie"]
    with pytest.raises((HTTPException, ConnectionError)):
        ask(address, "/healthz")


def test_without_its_certificate_it_does_not_listen(serve):
    server = serve(tls={"cert": "missing.pem"})
    assert server.address is None and "connections.web.tls.cert: cannot read" in server.problem
