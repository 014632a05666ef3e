"""Each mistake gets one message with the file, the line, the key and the cause."""

from pathlib import Path

import pytest

from stoker.adapters.plant_file import load_plant, locate, parse_plant
from stoker.controller.errors import InputError

SAMPLE = Path(__file__).parents[2] / "data" / "wired.yaml"
TEXT = SAMPLE.read_text(encoding="utf-8")


def message(old, new):
    assert old in TEXT
    with pytest.raises(InputError) as refused:
        parse_plant(TEXT.replace(old, new, 1), "p.yaml")
    assert "\n" not in str(refused.value)
    return str(refused.value)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("min_up", "minup", "14: units.engine.minup: unknown key; did you mean 'min_up'?"),
        ("capacity", "capacty", "21: units.tank.capacty: unknown key; did you mean 'capacity'?"),
        ("buses", "busses", "3: busses: unknown key; did you mean 'buses'?"),
        ("offset", "ofset", "8: units.grid.buy.ofset: unknown key; did you mean 'offset'?"),
        (
            "  cost: 12",
            "  cots: 12",
            "17: units.engine.start_cost[1].cots: unknown key; did you mean 'cost'?",
        ),
        (
            "min_up: 2h",
            "initial: {fro: 2h}",
            "14: units.engine.initial.fro: unknown key; did you mean 'for'?",
        ),
        ("min_up: 2h", "chp: 1", "14: units.engine.chp: unknown key"),
        ("address: 100", "adress: 100", "36: points.heartbeat.adress: unknown key; did you mean 'address'?"),
        ("type: chp", "typ: chp", "11: units.engine.typ: unknown key; did you mean 'type'?"),
        ("type: chp", "type: CHP", "11: units.engine.type: unknown type 'CHP'; did you mean 'chp'?"),
        ("    type: chp\n", "", "10: units.engine: needs the key 'type'"),
        (", buy: 0.05", "", "9: units.gas: needs the key 'buy'"),
        ("version: 1\n", "", "1: needs the key 'version'"),
        ("bus: heat", "bus: haet", "20: units.tank.bus: unknown bus 'haet'; did you mean 'heat'?"),
        (
            "{gas: [",
            "{oil: [",
            "12: units.engine.inputs.oil: unknown bus 'oil'; choose from gas, heat, power",
        ),
        (
            "carrier: fuel",
            "carrier: fule",
            "6: buses.gas.carrier: 'fule' is not allowed; did you mean 'fuel'?",
        ),
        (
            "Berlin",
            "Berln",
            "2: site.timezone: unknown time zone 'Europe/Berln'; did you mean 'Europe/Berlin'?",
        ),
        ("350, 440", "350", "13: units.engine.outputs.heat: lists of unequal length"),
        ("790", "-790", "12: units.engine.inputs.gas[2]: must be at least 0, not -790"),
        ("1500", ".nan", "21: units.tank.capacity: expected a finite number, not .nan"),
        ("1500", "1e999", "21: units.tank.capacity: expected a finite number"),
        ("1500", "9" * 5000, "21: units.tank.capacity: expected a finite number"),
        ("1500", "true", "21: units.tank.capacity: expected a number, not true"),
        (
            "1500",
            "1500 kWh",
            "21: units.tank.capacity: expected a number, not '1500 kWh'; write the number alone",
        ),
        ("1500", "", "21: units.tank.capacity: has no value"),
        ("min_up: 2h", "ramp_up:", "14: units.engine.ramp_up: has no value"),
        ("soc: 0.5", "soc: 50", "22: units.tank.initial.soc: must be at most 1, not 50; write 50 % as 0.5"),
        ("min_up: 2h", "min_up: 2", "14: units.engine.min_up: 2 is not a duration"),
        (
            "min_up: 2h",
            "min_up: 2h\n    min_up: 3h",
            "15: units.engine.min_up: repeated key; it is also on line 14",
        ),
        ("  tank:", "  gas:", "18: units.gas: repeated key; it is also on line 9"),
        ("  tank:", '  " tank":', "18: units. tank: a name has 1 to 64 printable characters"),
        ("    min_up: 2h\n    start", "  min_up: 2h\n  start", "14: units.min_up: expected keys with values"),
        ("version: 1", "version: 2\nnew: 1", "1: version: this file is for a newer Stoker (format 2)"),
        ("0.05}", '"${STOKER_UNSET}"}', "9: units.gas.buy: the environment variable STOKER_UNSET is not set"),
        ("0.05}", "${PRICE}}", "9: not valid YAML: inside braces or brackets, put ${NAME} in quotes"),
        ("0.05}", "0.05", "9: not valid YAML: a comma or the closing } is missing"),
        ("    min_up", "   min_up", "14: not valid YAML: the indentation differs"),
        ("buy: 0.05", "buy:0.05", "9: units.gas.buy: needs a space after the colon"),
        ("1500", "!!python/name:os.system", "21: units.tank.capacity: tags are not supported"),
        ("points:", "---\npoints:", "32: a second document begins here"),
        ("points:", "<<<<<<< HEAD\npoints:", "31: a merge conflict"),
        ("1500", "15\x1b00", "21: holds the control character U+001B"),
        ("    initial", "\tinitial", "22: this line is indented with a tab and others with spaces"),
    ],
)
def test_a_mistake_is_named_with_its_place(old, new, expected):
    assert message(old, new).startswith(f"p.yaml:{expected}")


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("buy: 0.05", "buy: 0,05", "9: units.gas.buy"),
        ("offset: 0.12", "offset: 0,12", "8: units.grid.buy.offset"),
        ("1500", "1500,5", "21: units.tank.capacity"),
        ("1500", "1,500", "21: units.tank.capacity"),
        ("power: heat", "power: 12,5", "26: units.heating.power"),
        ("[560, 790, 1040]", "[560,5, 790]", "12: units.engine.inputs.gas"),
        ("[560, 790, 1040]", "[560, 1,040]", "12: units.engine.inputs.gas"),
        ("[560, 790, 1040]", "[560,1,040]", "12: units.engine.inputs.gas"),
    ],
)
def test_a_comma_in_a_number_is_never_read_as_a_separator_or_a_series(old, new, place):
    said = message(old, new)
    assert said.startswith(f"p.yaml:{place}: ") and "decimal point" in said


@pytest.mark.parametrize(
    "written",
    [
        "password: [hunter22]",
        "pasword: hunter22",
        "password:hunter22",
        "password: *hunter22",
        "password: !hunter22 x",
        "password: @hunter22",
        'password: "hunter22',
        'password: "\\hunter22"',
        "password: x,hunter22",
        "password: {hunter22: 1}",
        'password: "${hunter22"',
        'password: hunter22, port: "${SECRET}"',
        'password: hunter22, prefix: "${SECRET}/#"',
        "password: hunter22, password: hunter22",
    ],
)
def test_a_secret_is_never_echoed(written, monkeypatch):
    monkeypatch.setenv("SECRET", "hunter22")
    assert "hunter" not in message('password: "hunter22"', written)


def test_a_value_from_the_environment_is_quoted_as_the_file_writes_it(monkeypatch):
    monkeypatch.setenv("SECRET", "hunter22")
    assert "'${SECRET}' is not a duration" in message("min_up: 2h", "min_up: ${SECRET}")


LAUGHS = "a0: &a0 [x, x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 15))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"# only a comment\n", "is empty"),
        (b"time,heat\n2026-01-01,5\n", "not a plant file"),
        (b"PK\x03\x04\xff\x00", "a workbook"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "not valid text"),
        (b"#" * 1_000_001, "larger than the limit"),
        (b"a: " + b"[" * 100_000, "nested deeper than the limit"),
        (b"a: " + b"x" * 20_000, "longer than the limit"),
        (LAUGHS.encode(), "with aliases spelled out"),
        (b"a: &a [*a]", "no finished anchor"),
        (b"%YAML 9.9\n---\nversion: 1", "not valid YAML"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_plant_or_past_a_limit_is_refused(tmp_path, content, cause):
    (tmp_path / "p.yaml").write_bytes(content)
    with pytest.raises(InputError, match=rf"p\.yaml.*{cause}"):
        load_plant(tmp_path / "p.yaml")


def test_a_file_that_cannot_be_opened_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.yaml: cannot be read: no such file"):
        load_plant(tmp_path / "absent.yaml")
    with pytest.raises(InputError, match="cannot be read: is a directory"):
        load_plant(tmp_path)


def test_locate_gives_the_line_of_the_nearest_key():
    assert locate(SAMPLE, ("units", "heating", "power", "series")) == f"{SAMPLE}:26"
    assert locate(SAMPLE, ("units", "engine", "start_cost", 0, "cost")) == f"{SAMPLE}:17"
    assert locate("absent.yaml", ("units",)) == "absent.yaml"
