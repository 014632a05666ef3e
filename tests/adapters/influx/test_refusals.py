"""No error from the database drops a point, unless it says that this point is bad."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from stoker.adapters.influx.history import HistoryWriter
from stoker.controller.plant.wiring import InfluxConnection
from tests.support.servers import PATIENCE


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        lines = self.rfile.read(int(self.headers["Content-Length"])).decode().splitlines()
        self.server.requests += 1
        status, text = self.server.refusal(lines) or (204, "")
        self.server.stored.update(lines if status == 204 else ())
        self.send_response(status)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def database():
    """Refuses whole batches with the status and text that `refusal` gives, as InfluxDB 3 does."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.stored = 0, set()
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def start(database, tmp_path):
    connection = InfluxConnection(url=f"http://127.0.0.1:{database.server_port}", bucket="plant")
    return lambda: HistoryWriter(connection, tmp_path, interval=60)


def record(history, numbers):
    for n in numbers:
        history.record("meter", {}, {"kw": n}, n)


@pytest.mark.parametrize(
    "refusal",
    [
        (400, '{"error": "invalid character in database name"}'),
        (400, '{"error": "error from wal: wal is shutdown and not accepting writes"}'),
        (400, ""),
        (413, "too large"),
        (422, "Adding a new database would exceed limit of 5 databases"),
    ],
)
@pytest.mark.parametrize("count", [1, 300])
def test_a_fault_of_the_database_keeps_every_point(database, start, refusal, count):
    database.refusal = lambda lines: refusal
    with start() as history:
        record(history, range(count))
        assert not history.flush(PATIENCE) and not history.flush(PATIENCE)
        assert "points wait on disk" in history.problem and database.requests < 60
        database.refusal = lambda lines: None
        assert history.flush(PATIENCE)
    assert len(database.stored) == count


def test_a_fault_that_passes_within_one_batch_loses_nothing(database, start):
    database.refusal = lambda lines: (400, "error from wal") if database.requests < 8 else None
    with start() as history:
        record(history, range(16))
        assert history.flush(PATIENCE) and history.problem is None
    assert len(database.stored) == 16


def test_a_point_that_is_called_bad_is_the_only_one_dropped(database, start, tmp_path):
    database.refusal = lambda lines: (
        "meter kw=3 3000" in lines and (400, "parsing failed for write_lp endpoint")
    )
    with start() as history:
        record(history, range(9))
        assert history.flush(PATIENCE) and "rejected" in history.problem
    assert len(database.stored) == 8 and not list(tmp_path.iterdir())


def test_a_point_refused_for_no_fault_of_its_own_waits_without_holding_up_the_rest(database, start):
    database.refusal = lambda lines: "meter kw=3 3000" in lines and (422, "would exceed limit of 500 columns")
    for numbers in (range(9), range(9, 12)):
        with start() as history:
            record(history, numbers)
            assert history.flush(PATIENCE) and "they are kept" in history.problem
    assert len(database.stored) == 11
    database.refusal = lambda lines: None
    with start() as history:
        assert history.flush(PATIENCE)
    assert len(database.stored) == 12
