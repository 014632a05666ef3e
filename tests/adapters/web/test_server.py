"""The routes and their limits, over real sockets, with a stand-in for the daemon."""

import gzip
import logging
import socket
from contextlib import ExitStack, closing, suppress
from urllib.parse import urlsplit

import pytest

from stoker.adapters.web import routes
from stoker.adapters.web.assets import STATIC, chart_library
from stoker.adapters.web.rate_limit import RateLimiter
from stoker.adapters.web.server import MOST_CONNECTIONS, WebServer
from stoker.controller.plant.services import WebConnection
from tests.support.http import ask
from tests.support.servers import PATIENCE, wait_for
from tests.support.web_backend import Backend

TOKEN = "a-long-secret"


@pytest.fixture
def backend():
    return Backend()


@pytest.fixture
def serve(backend):
    with ExitStack() as stack:
        yield lambda **keys: stack.enter_context(
            closing(WebServer(WebConnection(**{"port": 0} | keys), backend))
        )


@pytest.fixture
def address(serve):
    return serve(token=TOKEN).address


def connect(address):
    return socket.create_connection(("127.0.0.1", urlsplit(address).port), PATIENCE)


def test_it_listens_on_loopback_and_answers_each_route(address):
    assert address.startswith("http://127.0.0.1:")
    assert b"<title>Stoker" in ask(address, "/").body
    assert "default-src 'self'" in ask(address, "/").headers["Content-Security-Policy"]
    assert ask(address, "/api/state?x=1").json == {"mode": "auto"}
    paths = (
        "/api/plan",
        "/api/page",
        "/api/mode",
        "/nothing",
        "/../server.py",
        "/%2e%2e/server.py",
        "/healthz",
    )
    assert [ask(address, path).status for path in paths] == [503, 500, 405, 404, 404, 404, 200]
    assert ask(address, "/api/state", b"x", TOKEN).status == 405


@pytest.mark.parametrize(
    ("route", "file"), [("/page.css", STATIC / "page.css"), ("/plotly.js", chart_library())]
)
def test_a_file_is_compressed_and_sent_once(address, route, file):
    zipped = ask(address, route, headers={"Accept-Encoding": "gzip"})

    assert gzip.decompress(zipped.body) == ask(address, route).body == file.read_bytes()
    assert ask(address, route, headers={"If-None-Match": zipped.headers["ETag"]}).status == 304


def test_a_stopped_loop_fails_the_health_check_and_gets_no_command(address, backend):
    backend.healthy = False

    assert ask(address, "/healthz").status == ask(address, "/api/mode", b"safe", TOKEN).status == 503
    assert backend.commands == []


def test_a_command_arrives_as_it_would_by_mqtt(address, backend):
    assert ask(address, "/api/override/a%2Fb%20%C3%BC%2525", b"off", TOKEN).status == 200
    assert ask(address, "/api/mode", iter([b"non", b"sense"]), TOKEN).status == 400
    assert backend.commands == [
        ("override/a/b ü%25/set", b"off", "http from 127.0.0.1"),
        ("mode/set", b"nonsense", "http from 127.0.0.1"),
    ]


@pytest.mark.parametrize(
    "header", ["", "Bearer", "Bearer a-long", f"Bearer {TOKEN}x", f"Basic {TOKEN}", "Bearer ü"]
)
def test_a_wrong_token_is_refused_and_not_logged(address, backend, caplog, header):
    assert ask(address, "/api/mode", b"safe", headers={"Authorization": header}).status == 401
    assert backend.commands == []
    assert "Command from http from 127.0.0.1 was refused" in caplog.text
    assert "a-long" not in caplog.text


@pytest.mark.parametrize("token", [None, "", " "])
def test_without_a_token_it_is_read_only(serve, backend, token):
    address = serve(token=token).address

    assert {ask(address, "/api/mode", b"safe", given).status for given in (None, "", "None")} == {403}
    assert backend.commands == []


def test_a_broken_request_does_not_put_the_token_in_the_log(address, caplog):
    caplog.set_level(logging.DEBUG)
    with connect(address) as client:
        client.sendall(f"POST /api/mode HTTP/1.1\r\nAuthorization : Bearer {TOKEN}\r\n\r\n".encode())
        assert b" 400 " in client.recv(100)
    assert TOKEN not in caplog.text


def test_a_large_body_is_refused_unread(address, backend):
    assert ask(address, "/api/mode", b"", TOKEN, {"Content-Length": str(10**12)}).status == 413
    assert ask(address, "/api/mode", iter([b"x" * 4000] * 2), TOKEN).status == 413
    assert backend.commands == []


def test_a_body_that_stops_halfway_is_not_obeyed(address, backend, monkeypatch):
    monkeypatch.setattr(routes, "BODY_WAIT", 0.1)

    assert ask(address, "/api/override/engine", b"30", TOKEN, {"Content-Length": "3"}).status == 408
    assert backend.commands == []


def test_a_late_reply_does_not_upset_the_loop(address, backend, monkeypatch):
    monkeypatch.setattr(routes, "REPLY_WAIT", 0.1)
    backend.answers = False

    assert ask(address, "/api/mode", b"safe", TOKEN).status == 504
    assert not backend.reply.cancelled()


def test_clients_that_say_nothing_or_read_nothing_keep_nobody_out(address):
    with ExitStack() as stack:
        crowd = [stack.enter_context(connect(address)) for _ in range(2 * MOST_CONNECTIONS)]
        for client in crowd[-20:-10]:
            client.sendall(b"GET /plotly.js HTTP/1.1\r\nHost: x\r\n\r\n" * 5)
        for client in crowd[-10:]:
            client.sendall(b"GET / HT")

        assert ask(address, "/api/mode", b"safe", TOKEN).status == 200
        with suppress(ConnectionResetError):
            assert crowd[0].recv(1) == b""


def test_over_the_rate_only_the_health_check_is_answered(serve, monkeypatch):
    monkeypatch.setattr(routes, "BURST", 2)
    monkeypatch.setattr(routes, "RATE", 0)
    address = serve().address

    assert [ask(address, path).status for path in ["/api/state"] * 3 + ["/healthz"]] == [200, 200, 429, 200]


def test_each_client_has_its_own_allowance_which_grows_back():
    times = iter([0, 0, 0, 0, 0.5, 0.5])
    allowance = RateLimiter(2, 2, lambda: next(times))

    assert [allowance.grants(client) for client in "aaabaa"] == [True, True, False, True, True, False]


def test_a_port_that_is_taken_is_reported_and_tried_again(serve):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        server = serve(port=port)
        assert (
            wait_for(lambda: server.problem)
            == f"the page cannot listen on 127.0.0.1:{port}: Address already in use"
        )

    assert ask(wait_for(lambda: server.address), "/healthz").status == 200
    assert server.problem is None
