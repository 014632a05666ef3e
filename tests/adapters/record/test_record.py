"""The record's file: what it keeps, and what a bad disk or a bad file does to it."""

import resource
import shutil
import sqlite3
import threading
from contextlib import closing, contextmanager

import numpy as np
import pytest

from stoker.adapters.record import writer
from stoker.adapters.record.entries import Event, Row, Trends
from stoker.adapters.record.reader import EventFilter, RecordReader
from stoker.adapters.record.writer import Record
from stoker.controller.errors import InputError
from stoker.controller.timeline import DAY, HOUR
from tests.support.plants import DATA, MONDAY
from tests.support.recording import settle
from tests.support.servers import wait_for

KW = ("flow", "engine", "heat")
COMMANDS = EventFilter(kinds=["command"])


def row(start, hours, kw, key=KW):
    return Row.of("plant", MONDAY + start * HOUR, MONDAY + (start + hours) * HOUR, "auto", "plan", {key: kw})


def texts(record, wanted=COMMANDS):
    return [event.text for event in record.events(wanted)]


def test_means_are_by_time_and_what_was_not_recorded_is_unknown():
    trends = Trends([row(0, 0.25, 30), row(0.25, 1, 60), row(2, 1, 5, ("other",)), row(3.5, 0.5, 10)])
    edges = MONDAY + HOUR * np.arange(5)

    assert trends.means(trends.column(KW), edges) == pytest.approx([52.5, 60, np.nan, 10], nan_ok=True)
    assert trends.totals(trends.column(KW), edges) == pytest.approx([52.5, 15, 0, 5])


def test_an_answer_waits_until_another_process_can_read_its_event(tmp_path):
    seen = []
    with closing(Record(tmp_path)) as record:
        for text in ("first", "lone \ud800 surrogate"):
            record.add(Event(MONDAY, "command", text))
            record.after_commit(lambda: seen.append(texts(RecordReader(tmp_path))))
        wait_for(lambda: len(seen) == 2)
    assert "first" in seen[0] and seen[1] == ["first", "lone \\ud800 surrogate"]


def test_a_disk_that_hangs_delays_an_answer_only_so_long_and_is_an_alarm(tmp_path, monkeypatch):
    free, answers = threading.Event(), []
    monkeypatch.setattr(writer, "PATIENCE", 0.2)
    monkeypatch.setattr(writer, "HUNG_AFTER", 0.3)
    with closing(Record(tmp_path)) as record:
        monkeypatch.setattr(record, "_write", lambda _: free.wait(30))
        record.add(Event(MONDAY, "command", "off"))
        record.after_commit(lambda: answers.append("done"))
        assert answers == []
        assert "has not finished writing" in wait_for(record.problem)
        assert answers == ["done"] and texts(record) == ["off"]
        free.set()


@contextmanager
def no_room():
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_full_disk_is_an_alarm_and_nothing_is_lost_if_room_is_made(tmp_path):
    with closing(Record(tmp_path)) as record:
        with no_room():
            record.put(row(0, 1, 40))
            record.add(Event(MONDAY, "command", "off"))
            settle(record)
            problem, held = record.problem(), texts(record)
        assert "cannot write" in problem and held == ["off"]
        record.commit()
        wait_for(lambda: record.problem() is None)
    assert texts(RecordReader(tmp_path)) == ["off"]
    assert RecordReader(tmp_path).trends("plant", MONDAY, MONDAY + DAY).column(KW).tolist() == [40]


def test_a_damaged_file_is_set_aside_and_what_can_be_read_is_kept(tmp_path):
    with closing(Record(tmp_path)) as record:
        for hour in range(3000):
            record.put(row(hour, 1, hour))
        record.add(Event(MONDAY, "command", "off"))
    data = bytearray(record.path.read_bytes())
    middle = len(data) // 8192 * 4096
    data[middle : middle + 4096] = b"\xff" * 4096
    record.path.write_bytes(data)

    with closing(Record(tmp_path)) as record:
        assert "set aside as record.damaged.1.sqlite" in record.problem()
        assert 2700 < len(record.trends("plant", MONDAY, MONDAY + 200 * DAY)) < 3000
        assert texts(record) == ["off"]
    assert (tmp_path / "record.damaged.1.sqlite").read_bytes() == data


@pytest.mark.parametrize("content", [b"no database at all" * 100, None])
def test_a_foreign_or_newer_file_is_never_overwritten(tmp_path, content):
    path = tmp_path / "record.sqlite"
    if content:
        path.write_bytes(content)
    else:
        with closing(sqlite3.connect(path)) as newer:
            newer.executescript("CREATE TABLE later (x); PRAGMA user_version = 2")
    before = path.read_bytes()
    with pytest.raises(InputError, match="not a database" if content else "format version 2"):
        RecordReader(tmp_path).span()

    with closing(Record(tmp_path)) as record:
        record.add(Event(MONDAY, "command", "off"))
        assert "set aside" in record.problem()
    assert [aside.read_bytes() for aside in tmp_path.glob("record.*.1.sqlite")] == [before]
    assert texts(RecordReader(tmp_path)) == ["off"]


def test_it_keeps_its_newest_days_and_a_wrong_clock_costs_only_one(tmp_path):
    with closing(Record(tmp_path)) as record:
        for day in (*range(500), 9000):
            record.put(row(24 * day + 12, 1, day))
            record.add(Event(MONDAY + day * DAY + 12 * HOUR, "command", str(day)))
    with closing(Record(tmp_path)) as record:
        kept = record.trends("plant", 0, np.inf).column(KW).tolist()
        assert kept == [*range(71, 500), 9000] == [int(text) for text in texts(record)]


def test_refused_commands_cannot_push_others_out(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MOST_REFUSALS", 3)
    monkeypatch.setattr(writer, "MOST_EVENTS", 5)
    with closing(Record(tmp_path)) as record:
        for number in range(20):
            record.add(Event(MONDAY, "command", str(number), details={"accepted": number == 0}))
    assert texts(RecordReader(tmp_path)) == ["0", "17", "18", "19"]


def test_the_stored_sample_is_still_read(tmp_path):
    shutil.copy(DATA / "record-1.sqlite", tmp_path / "record.sqlite")

    with closing(Record(tmp_path)) as record:
        assert record.problem() is None
        assert record.trends("plant", MONDAY, MONDAY + DAY).column(KW).tolist() == [440]
        (event,) = record.events(COMMANDS)
        assert (event.who, event.unit, event.details["accepted"]) == ("mqtt", "engine", True)
        assert record.document("peaks 2026-01")["kw"] == {"grid": 500}
