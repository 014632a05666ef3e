"""Going on after an interruption."""

import shutil
from math import inf

import pytest

from stoker.controller.errors import InputError
from stoker.sim.sizing.journal import Journal
from stoker.sim.sizing.operation import Outcome
from tests.support.plants import DATA
from tests.support.sizing import BOILER_AND_TANK, MORNING_PEAK, hourly, sized

SERIES = hourly(heat=MORNING_PEAK)


class Jobs:
    """Counts those that are run, and presses Ctrl-C after some."""

    def __init__(self, most=inf):
        self.done, self._most = set(), most

    def __call__(self, stage, done, total):
        self.done |= {(stage, done)} if done else set()
        if len(self.done) >= self._most:
            raise KeyboardInterrupt


@pytest.mark.parametrize("named", [True, False])
def test_an_interrupted_study_does_only_the_rest(tmp_path, monkeypatch, named):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    options = {} if named else {"resume": None}
    whole = sized(
        tmp_path, BOILER_AND_TANK, SERIES, resume=tmp_path / "other", progress=(everything := Jobs())
    )
    with pytest.raises(KeyboardInterrupt):
        sized(tmp_path, BOILER_AND_TANK, SERIES, progress=Jobs(5), **options)
    resumed = sized(tmp_path, BOILER_AND_TANK, SERIES, progress=(rest := Jobs()), **options)
    assert resumed.summary == whole.summary
    assert len(rest.done) == len(everything.done) - 5
    assert not list(tmp_path.glob("cache/stoker/*"))


def test_other_interest_needs_no_new_plans_but_another_study_is_refused(tmp_path):
    first = sized(tmp_path, BOILER_AND_TANK, SERIES)
    dearer = sized(
        tmp_path, BOILER_AND_TANK.replace("interest: 0", "interest: 0.1"), SERIES, progress=Jobs(1)
    )
    assert dearer.annual_cost > first.annual_cost
    kept = (tmp_path / "work.jsonl").read_bytes()
    for text, series in ((BOILER_AND_TANK.replace("0.05", "0.06"), SERIES), (BOILER_AND_TANK, SERIES + 1)):
        with pytest.raises(InputError, match=r"work\.jsonl: belongs to another study"):
            sized(tmp_path, text, series)
    assert (tmp_path / "work.jsonl").read_bytes() == kept


def test_format_1_is_read_and_its_torn_last_line_spoils_nothing(tmp_path):
    path = tmp_path / "work.jsonl"
    shutil.copy(DATA / "formats" / "size-1.jsonl", path)
    Journal(path, "abc").add("c", failed := Outcome(unserved_kwh=inf, failure="no plan"))
    assert Journal(path, "abc").outcomes == {"a": Outcome({"gas": {"import": 5.5}}, 2.0, 17), "c": failed}


@pytest.mark.parametrize(
    ("head", "message"),
    [
        ("time,heat", "was not written by 'stoker size'"),
        ('{"kind": "stoker size", "version": 2}', "has format 2"),
    ],
)
def test_another_kind_of_file_is_left_alone(tmp_path, head, message):
    (path := tmp_path / "work.jsonl").write_text(head)
    with pytest.raises(InputError, match=message):
        Journal(path, "abc")
    assert path.read_text() == head
