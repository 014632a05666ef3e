"""A file as people save it reads the same as a clean one."""

import json
import random
import re
from contextlib import suppress
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from stoker.adapters.plant_file import beside, load_plant, parse_plant
from stoker.controller.errors import InputError
from stoker.controller.plant.plant import Plant

TEXT = (Path(__file__).parents[2] / "data" / "wired.yaml").read_text(encoding="utf-8")
CLEAN = Plant.model_validate(YAML(typ="safe").load(TEXT))

SAVED = {
    "clean": TEXT,
    "windows lines": TEXT.replace("\n", "\r\n"),
    "old mac lines": TEXT.replace("\n", "\r"),
    "no last line break": TEXT.rstrip(),
    "ctrl-z": TEXT + "\x1a",
    "tabs to indent": re.sub(r"(?m)^(  )+", lambda spaces: "\t" * (len(spaces[0]) // 2), TEXT),
    "one tab that can mean one thing": TEXT.replace("    min_up", "\tmin_up"),
    "tabs after colons": TEXT.replace(": ", ":\t").replace("\n", "\t\n"),
    "non-breaking spaces": TEXT.replace(" ", "\u00a0").replace("Bad\u00a0", "Bad "),
    "zero-width spaces": TEXT.replace("capacity", "\u200bcapa\u00adcity"),
    "smart quotes": re.sub(r'"(.*?)"', r"“\1”", TEXT),
    "german quotes": re.sub(r'"(.*?)"', r"„\1“", TEXT),
    "smart single quotes": re.sub(r'"(.*?)"', r"‘\1’", TEXT),
    "typographic dashes": TEXT.replace("-0.01", "−0.01").replace("- after", "– after"),
    "document markers": f"%YAML 1.2\n---\n{TEXT}...\n---\n",
    "fenced": f"```yaml\n{TEXT}```\n",
    "all indented": re.sub("(?m)^", "    ", TEXT),
    "no spaces in lists": TEXT.replace("560, 790, 1040", "560,790,1040"),
    "quoted numbers": TEXT.replace("1500", '"1500"').replace("version: 1", 'version: "1"'),
    "other spellings of numbers": TEXT.replace("1500", "1_500")
    .replace("0.05", "5e-2")
    .replace("100}", "0x64}"),
    "empty sections": TEXT.replace("buses:", "control:\nseries:\nbuses:").replace(
        "min_up", "maintenance:\n    min_up"
    ),
    "json": json.dumps(YAML(typ="safe").load(TEXT), indent="\t"),
}


def same(plant):
    return plant.model_dump() == CLEAN.model_dump()


@pytest.mark.parametrize("way", SAVED)
def test_typing_and_pasting_change_nothing(way):
    assert same(parse_plant(SAVED[way]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_the_encoding_changes_nothing_and_a_guess_is_announced(tmp_path, encoding, caplog):
    (tmp_path / "p.yaml").write_text(TEXT, encoding=encoding)
    assert same(load_plant(tmp_path / "p.yaml"))
    assert ("p.yaml:2: is not UTF-8" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("no", "no"),
        ("15:00", "15:00"),
        ("007", "007"),
        ("1e3", "1e3"),
        ("2026-01-05", "2026-01-05"),
        ('"a\tb\u00a0“c” −1"', "a\tb\u00a0“c” −1"),
        ("Hotel “Post” – 1", "Hotel “Post” – 1"),
        ("“King’s, A”", "King’s, A"),
        ('"$${HOME} $5"', "${HOME} $5"),
        ('"${STOKER_UNSET:-spare}"', "spare"),
        ('"<${GIVEN}>"', "<a: #${b}>"),
    ],
)
def test_text_stays_as_it_was_meant(written, meant, monkeypatch):
    monkeypatch.setenv("GIVEN", "a: #${b}")
    plant = parse_plant(TEXT.replace('"Bad Münster"', written).replace('"hunter22"', written))
    assert (plant.site.name, plant.connections.mqtt.password.get_secret_value()) == (meant, meant)


def test_a_variable_may_give_a_number(monkeypatch):
    monkeypatch.setenv("PORT", "5020")
    monkeypatch.setenv("PRICE", "0.05")
    assert same(parse_plant(TEXT.replace("5020", '"${PORT}"').replace("0.05", '"${PRICE}"')))


def test_a_name_may_look_like_a_number():
    plant = parse_plant(TEXT.replace("gas: ", "01: ").replace("bus: gas", "bus: 01"))
    assert plant.units["01"].bus == "01"


def test_a_unit_may_repeat_another_with_changes():
    text = TEXT.replace("  tank:", "  tank: &tank").replace(
        "  heating:", "  small: {<<: *tank, capacity: 9}\n  heating:"
    )
    small = parse_plant(text).units["small"]
    assert (small.bus, small.capacity) == ("heat", 9)


def test_a_relative_path_starts_at_the_plant_file():
    assert beside("/etc/stoker/plant.yaml", "data/heat.csv") == Path("/etc/stoker/data/heat.csv")
    assert beside("/etc/stoker/plant.yaml", "/data/heat.csv") == Path("/data/heat.csv")


def test_no_slip_of_the_hand_crashes_the_reader():
    chance, read = random.Random(1), 0
    slips = [*"{}[],:-#&*!|>'\"%@?\t\n\\ ", "", "null", "[]", "{}", ".inf", "-1", "1e400", "true", "<<", "é"]
    words = re.split(r"([\w.]+)", TEXT)
    for _ in range(150):
        changed = list(words)
        changed[chance.randrange(len(words))] = chance.choice(slips)
        with suppress(InputError):
            read += bool(parse_plant("".join(changed)))
    assert 0 < read < 150
