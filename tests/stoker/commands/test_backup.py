"""`stoker backup` and `stoker restore`."""

import json
import zipfile
from contextlib import closing

import pytest

from stoker.adapters.record.entries import Event
from stoker.adapters.record.reader import EventFilter, RecordReader
from stoker.adapters.record.writer import Record
from stoker.adapters.state_folder import StateFolder
from tests.support.command import refusal, stoker_here
from tests.support.plants import DATA, MONDAY
from tests.support.recording import settle
from tests.support.sizing import plant_file

SECRET = "a-long-secret"


def files_in(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


@pytest.fixture
def plant(tmp_path):
    (tmp_path / "state").mkdir()
    text = (
        f"units:\n  grid: {{type: grid, bus: power, buy: 0.2}}\nconnections: {{web: {{token: {SECRET}}}}}\n"
    )
    return plant_file(tmp_path / "state", text)  # some keep it beside the state


@pytest.fixture
def backup(plant, tmp_path):
    """Made while the folder is locked and the record is open, as a daemon has them."""
    with StateFolder(plant.parent) as folder, closing(Record(plant.parent)) as record:
        for name in ("carried", "forecasts"):
            folder.save(name, 1, {"of": name})
        with StateFolder(plant.parent / "feeds") as feeds:
            feeds.save("0a1b", 1, {})
        (plant.parent / "credentials.json").write_text(json.dumps({"password": SECRET}))
        record.add(Event(MONDAY, "command", "off"))
        settle(record)
        assert (
            stoker_here("backup", plant, "--state", plant.parent, "--out", tmp_path / "b.zip").returncode == 0
        )
    return tmp_path / "b.zip"


def test_it_restores_the_state_and_holds_no_secret(plant, backup, tmp_path):
    spare = tmp_path / "spare/state"
    assert stoker_here("restore", plant, backup, "--state", spare).returncode == 0

    restored, original = files_in(spare), files_in(plant.parent)
    assert set(restored) == {"carried.json", "forecasts.json", "feeds/0a1b.json", "record.sqlite"}
    assert all(restored[name] == original[name] for name in restored if name.endswith(".json"))
    assert RecordReader(spare).events(EventFilter())[0].text == "off"
    with zipfile.ZipFile(backup) as archive:
        assert not any(SECRET.encode() in archive.read(name) for name in archive.namelist())


def rewritten(backup, change):
    with zipfile.ZipFile(backup) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["stoker-backup.json"])
    change(members, manifest)
    with zipfile.ZipFile(backup, "w") as archive:
        for name, data in (members | {"stoker-backup.json": json.dumps(manifest)}).items():
            archive.writestr(name, data)


DAMAGE = {
    "cut short": (lambda path: path.write_bytes(path.read_bytes()[:-200]), "is damaged"),
    "a byte changed": (
        lambda path: path.write_bytes(path.read_bytes().replace(b"PK\x03", b"PX\x03", 2)),
        "is damaged",
    ),
    "a file edited": (
        lambda path: rewritten(path, lambda files, _: files.update({"carried.json": b"{}"})),
        "checksum",
    ),
    "a file missing": (
        lambda path: rewritten(path, lambda files, _: files.pop("record.sqlite")),
        "is damaged",
    ),
    "a path that leads out": (
        lambda path: rewritten(path, lambda _, keys: keys["files"].update({"../x.json": ""})),
        "no part of",
    ),
    "a later format": (
        lambda path: rewritten(path, lambda _, keys: keys.update(version=2)),
        "format version 2",
    ),
    "no such file": (lambda path: path.unlink(), "No such file"),
}


@pytest.mark.parametrize("case", DAMAGE)
def test_a_damaged_backup_is_refused_and_changes_nothing(plant, backup, tmp_path, case):
    damage, cause = DAMAGE[case]
    damage(backup)
    before = set(tmp_path.rglob("*"))

    assert cause in refusal(stoker_here("restore", plant, backup, "--state", tmp_path / "spare/state"))
    assert set(tmp_path.rglob("*")) == before


def test_it_never_restores_over_a_state_or_under_a_running_daemon(plant, backup, tmp_path):
    before = files_in(plant.parent)
    assert "already holds state" in refusal(stoker_here("restore", plant, backup, "--state", plant.parent))
    assert files_in(plant.parent) == before
    with StateFolder(tmp_path / "busy"):
        assert "already running" in refusal(
            stoker_here("restore", plant, backup, "--state", tmp_path / "busy")
        )


def test_the_stored_sample_is_still_restored(plant, tmp_path):
    assert stoker_here("restore", plant, DATA / "backup-1.zip", "--state", tmp_path / "spare").returncode == 0
    assert RecordReader(tmp_path / "spare").span() == (MONDAY, MONDAY + 900)
