import errno
import os
import shutil
import signal
import time
import urllib.request
from contextlib import closing
from math import inf, nan

import numpy as np
import pytest

from stoker.adapters.influx.history import HistoryWriter
from stoker.adapters.influx.spool import Spool
from stoker.controller.plant.wiring import InfluxConnection
from tests.support.plants import DATA, MONDAY
from tests.support.servers import PATIENCE, InfluxDb, Server, program, wait_for
from tests.support.web_receiver import Receiver


@pytest.fixture(scope="module")
def running_influxdb(tmp_path_factory):
    with closing(InfluxDb(tmp_path_factory.mktemp("influxdb"))) as server:
        yield server.start()


@pytest.fixture
def influxdb(running_influxdb):
    running_influxdb.query("DROP DATABASE plant")
    running_influxdb.query("CREATE DATABASE plant")
    return running_influxdb


@pytest.fixture
def history_at(tmp_path):
    return lambda url, **keys: HistoryWriter(
        InfluxConnection(**{"url": url, "bucket": "plant"} | keys), tmp_path / "spool"
    )


def kilowatts(influxdb):
    return [row["kw"] for row in influxdb.query("SELECT kw FROM meter")]


def test_numbers_of_any_type_are_one_field_type(influxdb, history_at):
    with history_at(influxdb.url) as history:
        for n, kw in enumerate(
            [1, 1.5, True, np.bool_(False), np.int64(2), np.float32(0.25), nan, inf, None]
        ):
            history.record("meter", {}, {"kw": kw}, MONDAY + n / 1000)
        assert history.flush(PATIENCE)
        assert history.problem is None
    assert kilowatts(influxdb) == [1, 1.5, 1, 0, 2, 0.25]
    assert influxdb.query("SELECT kw FROM meter")[1]["time"] == MONDAY * 1000 + 1


@pytest.mark.parametrize(
    "name", ['hall 1, "a"=b', "Kühler #2", "a\\b", "end\\", "a\\ b\\,c\\=", "two\nlines"]
)
def test_any_name_stays_text(influxdb, history_at, name):
    with history_at(influxdb.url) as history:
        history.record("meter", {"unit": name, "empty": ""}, {"kw": 1, "cause": name}, MONDAY)
        assert history.flush(PATIENCE)
    [row] = influxdb.query("SELECT * FROM meter")
    assert row["unit"].replace("＼", "\\") == row["cause"] == name.replace("\n", " ")


def test_a_rejected_point_does_not_block_the_rest(influxdb, history_at):
    with history_at(influxdb.url) as history:
        history.record("meter", {}, {"kw": 0}, MONDAY)
        assert history.flush(PATIENCE)
        for n, kw in enumerate([1, "text", 3, [], 5], start=1):
            history.record("meter", {}, {"kw": kw}, MONDAY + n)
        history.record("meter", {}, {"kw": 6}, nan)
        history.record("meter", {}, {"kw": 7}, 1e15)
        assert history.flush(PATIENCE)
        assert "rejected" in history.problem
    assert kilowatts(influxdb) == [0, 1, 3, 5]


def test_an_hours_outage_and_a_restart_lose_no_point(influxdb, history_at, tmp_path):
    def record(history, polls):
        for poll in polls:
            for unit in range(20):
                history.record("meter", {"unit": f"unit {unit}"}, {"kw": poll}, MONDAY + 5 * poll)

    with history_at(influxdb.url) as history:
        record(history, range(10))
        assert history.flush(PATIENCE)
        influxdb.stop()
        record(history, range(10, 400))
        assert not history.flush(PATIENCE)
        assert "points wait on disk" in history.problem
    with history_at(influxdb.url) as history:
        record(history, range(400, 730))
        assert not history.flush(PATIENCE)
        influxdb.start()
        wait_for(lambda: history.problem is None)
    [found] = influxdb.query("SELECT count(kw), sum(kw) FROM meter")
    assert (found["count"], found["sum"]) == (20 * 730, 20 * sum(range(730)))
    assert not list((tmp_path / "spool").iterdir())


def test_a_missing_database_is_an_outage_and_the_later_point_wins(influxdb, history_at):
    influxdb.query("DROP DATABASE plant")
    with history_at(influxdb.url) as history:
        history.record("meter", {}, {"kw": 1}, MONDAY)
        assert not history.flush(PATIENCE)
        assert "database not found" in history.problem
        history.record("meter", {}, {"kw": 2}, MONDAY)
        influxdb.query("CREATE DATABASE plant")
        assert history.flush(PATIENCE)
    assert kilowatts(influxdb) == [2]


def test_a_frozen_database_holds_up_nothing_and_loses_nothing(influxdb, history_at):
    influxdb.process.send_signal(signal.SIGSTOP)
    try:
        history = history_at(influxdb.url)
        history.record("meter", {}, {"kw": 1}, MONDAY)
        assert not history.flush(0.2)
        history.record("meter", {}, {"kw": 2}, MONDAY + 1)
        history.close(timeout=0.1)
    finally:
        influxdb.restart()
    with history_at(influxdb.url) as history:
        assert history.flush(PATIENCE)
    assert kilowatts(influxdb) == [1, 2]


def test_with_a_full_disk_points_wait_in_memory(influxdb, history_at, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    influxdb.query("DROP DATABASE plant")
    with history_at(influxdb.url) as history:
        for n in range(3):
            history.record("meter", {}, {"kw": n}, MONDAY + n)
            assert not history.flush(PATIENCE)
            monkeypatch.setattr(os, "fsync", full)
        assert "No space left" in history.problem
        influxdb.query("CREATE DATABASE plant")
        assert history.flush(PATIENCE)
        assert history.problem is None
    assert kilowatts(influxdb) == [0, 1, 2]


def test_a_stored_spool_is_replayed_but_for_its_torn_line_and_other_versions(influxdb, history_at, tmp_path):
    shutil.copytree(DATA / "spool", tmp_path / "spool")
    (tmp_path / "spool" / "000000000008.v2").write_text("from a newer Stoker")
    with history_at(f"{influxdb.url}/", bucket="plant/autogen") as history:
        assert history.flush(PATIENCE)
    assert kilowatts(influxdb) == [400, 380.5]
    assert [path.name for path in (tmp_path / "spool").iterdir()] == ["000000000008.v2"]


def test_a_full_spool_drops_the_oldest(tmp_path):
    spool = Spool(tmp_path, most_bytes=1000)
    for n in range(500):
        spool.append([f"{n:09}"])
    assert 700 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 1000
    assert int(spool.oldest()[0]) == spool.dropped == 400


def test_api_v2_against_victoria_metrics(history_at, tmp_path):
    server = Server(tmp_path / "victoria")
    flags = [f"-httpListenAddr=127.0.0.1:{server.port}", f"-storageDataPath={server.folder}/data"]
    server.command, url = [program("victoria-metrics"), *flags], f"http://127.0.0.1:{server.port}"

    def fetch(path):
        with urllib.request.urlopen(f"{url}{path}", timeout=PATIENCE) as reply:
            return reply.read().decode()

    now = int(time.time())
    with closing(server), history_at(url, org="site") as history:
        server.start()
        history.record("meter", {"unit": "engine"}, {"kw": 380.5}, now)
        assert history.flush(PATIENCE)
        found = wait_for(lambda: fetch("/internal/force_flush") or fetch("/api/v1/export?match[]=meter_kw"))
    assert f'"values":[380.5],"timestamps":[{now * 1000}]' in found


def test_a_server_that_refuses_whole_batches_still_gets_the_good_points(history_at):
    with closing(Receiver(lambda body: 400 if b"bad" in body else 204)) as server:
        with history_at(server.url, org="site", token="hunter2") as history:
            for n, kw in enumerate([0, 1, "bad", 3, 4]):
                history.record("meter", {}, {"kw": kw}, n)
            assert history.flush(PATIENCE)
        stored = b"\n".join(post.body for post in server.posts if post.status == 204)
    assert stored == b"meter kw=0 0\nmeter kw=1 1000\nmeter kw=3 3000\nmeter kw=4 4000"
    assert server.posts[0].path == "/api/v2/write?org=site&bucket=plant&precision=ms"
    assert server.posts[0].headers["Authorization"] == "Token hunter2"


@pytest.mark.parametrize("status", [401, 404, 429, 503])
def test_points_are_kept_while_the_server_will_not_take_any(history_at, caplog, status):
    with closing(Receiver(lambda body: status)) as server, history_at(server.url, token="hunter2") as history:
        history.record("meter", {}, {"kw": 1}, 1)
        assert not history.flush(PATIENCE)
        assert f"status {status}" in history.problem
        server.decide = lambda body: 204
        assert history.flush(PATIENCE)
    assert (server.posts[-1].body, server.posts[-1].status) == (b"meter kw=1 1000", 204)
    assert "hunter2" not in caplog.text


def test_a_1_x_server_takes_user_and_password(history_at, tmp_path, monkeypatch):
    monkeypatch.setenv("INFLUXDB_HTTP_AUTH_ENABLED", "true")
    with closing(InfluxDb(tmp_path / "guarded")) as server:
        Server.start(server).query("CREATE USER stoker WITH PASSWORD 'hunter2' WITH ALL PRIVILEGES")
        server.login = {"u": "stoker", "p": "hunter2"}
        server.query("CREATE DATABASE plant")
        with history_at(server.url, token="stoker:wrong") as history:
            history.record("meter", {}, {"kw": 1}, MONDAY)
            assert not history.flush(PATIENCE)
            assert "status 401" in history.problem
        with history_at(server.url, token="stoker:hunter2") as history:
            assert history.flush(PATIENCE)
        assert kilowatts(server) == [1]
