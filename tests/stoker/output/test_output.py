import json
import math

import numpy as np
import pytest

from stoker.controller.errors import InputError
from stoker.output import print_json, printable, write_csv, write_text
from stoker.output.table import Column, columns_text, rows_text


def test_json_is_strict(capsys):
    print_json({"a": np.array([1.5, np.nan]), "b": (np.bool_(True), math.inf)})
    assert json.loads(capsys.readouterr().out) == {"a": [1.5, None], "b": [True, None]}


def test_in_a_csv_unknown_is_empty_and_text_is_no_formula(tmp_path):
    write_csv(tmp_path / "a.csv", {"@kW": np.array([-1.5, np.nan, -1e-12]), "note": ["=1+1", None, "a,b"]})
    assert (tmp_path / "a.csv").read_text() == "'@kW,note\n-1.5,'=1+1\n,\n0,\"a,b\"\n"


def test_a_full_disk_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def fill_up(path, text, **_):
        path.write_bytes(text[:1].encode())
        raise OSError(28, "No space left on device")

    (tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr("pathlib.Path.write_text", fill_up)
    with pytest.raises(InputError, match=r"a\.csv: cannot be written: no space left"):
        write_text(tmp_path / "a.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_text_cannot_steer_the_terminal():
    assert printable("ü\x1b[2J") == "ü\\x1b[2J"
    assert rows_text([["锅炉", "1"], ["\x07", "10"]], right=[1]) == "锅炉   1\n\\x07  10"


def test_a_table_wider_than_the_terminal_goes_on_below():
    columns = [Column([name, "1"], right=True) for name in ("aaa", "bbb", "ccc")]
    assert columns_text(Column(["t", "0"]), columns, width=11) == "t  aaa  bbb\n0    1    1\n\nt  ccc\n0    1"
