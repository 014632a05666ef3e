import shutil
import subprocess
import sys

import pytest

from stoker.adapters.state_folder import Loaded, StateFolder
from stoker.controller.errors import InputError
from tests.support.plants import DATA


def mode_of(data):
    return data["mode"]


@pytest.fixture
def folder(tmp_path):
    with StateFolder(tmp_path / "state") as folder:
        yield folder


def test_a_stored_sample_still_loads(folder):
    assert folder.load("carried", 1, mode_of) == Loaded()
    shutil.copy(DATA / "state_folder" / "carried.json", folder.path)
    assert folder.load("carried", 1, mode_of) == Loaded("auto")


def test_unchanged_data_is_not_written_again(folder):
    folder.save("carried", 1, {"mode": "safe"})
    first = (folder.path / "carried.json").stat().st_ino
    folder.save("carried", 1, {"mode": "safe"})
    assert (folder.path / "carried.json").stat().st_ino == first
    assert folder.load("carried", 1, mode_of) == Loaded("safe")


@pytest.mark.parametrize(
    ("content", "label"),
    [
        (b"", "damaged"),
        (b'{"version": 1, "data": {"mo', "damaged"),
        (b"\0\xff" * 50, "damaged"),
        (b"[]", "damaged"),
        (b'{"version": 1, "data": {}}', "damaged"),
        (b'{"version": 2, "data": {"mode": "auto"}}', "version-2"),
    ],
)
def test_a_file_that_cannot_be_used_is_set_aside_each_time(folder, content, label):
    for number in (1, 2):
        (folder.path / "carried.json").write_bytes(content)
        loaded = folder.load("carried", 1, mode_of)
        assert loaded.value is None
        assert f"set aside as carried.{label}.{number}.json" in loaded.problem
        assert folder.save("carried", 1, {"mode": number}) is None
    assert [path.read_bytes() for path in folder.path.glob(f"*.{label}.*")] == [content, content]


def test_a_full_disk_leaves_the_old_file_whole(folder):
    folder.save("carried", 1, {"mode": "auto"})
    (folder.path / "carried.new").symlink_to("/dev/full")
    assert "No space left" in folder.save("carried", 1, {"mode": "safe"})
    assert folder.load("carried", 1, mode_of) == Loaded("auto")
    assert folder.save("carried", 1, {"mode": "safe"}) is None
    assert folder.load("carried", 1, mode_of) == Loaded("safe")


def test_a_second_daemon_is_refused_until_the_first_is_killed_in_mid_save(tmp_path):
    script = (
        "import itertools, sys\nfrom adapters.state_folder import StateFolder\n"
        "folder = StateFolder(sys.argv[1])\n"
        "for n in itertools.count():\n folder.save('carried', 1, [n] * 50000)\n print(flush=True)"
    )
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], stdout=subprocess.PIPE) as first:
        try:
            first.stdout.read(3)
            with pytest.raises(InputError, match="already running"):
                StateFolder(tmp_path)
        finally:
            first.kill()
    with StateFolder(tmp_path) as folder:
        assert folder.load("carried", 1, len) == Loaded(50000)


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "state").touch()
    with pytest.raises(InputError, match="state: cannot be used as the state folder"):
        StateFolder(tmp_path / "state")
