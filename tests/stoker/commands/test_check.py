import csv
import json

import pytest

from stoker.output.check import _warnings
from tests.support.bench import wired_plant
from tests.support.command import refusal, stoker_here
from tests.support.plants import DATA
from tests.support.servers import unused_port

WIRED = DATA / "wired.yaml"
METERED = """\
version: 1
buses: {power: {carrier: electricity}}
units:
  grid: {type: grid, bus: power, buy: 0.2}
  load: {type: demand, bus: power, power: 10}
connections:
  mqtt: {port: BROKER}
  modbus: {plc: {host: 127.0.0.1, port: NOBODY}}
points:
  load.power: {mqtt: meter, field: w, scale: 0.001}
"""


def test_the_point_list_tells_a_programmer_where_and_how():
    lines = [" ".join(line.split()) for line in stoker_here("check", WIRED).stdout.splitlines()]
    assert "engine chp power, heat, gas 400 kW yes" in lines  # with no setpoint, it is on or off
    assert "coil 0 000001 engine.run writes 0 1 to run, 0 to stop" in lines
    assert "input 2 300003 engine.output reads float32 low word first kW given" in lines


def test_json_and_csv_list_the_same_points_and_no_secret(tmp_path):
    result = stoker_here("check", WIRED, "--json", "--out", tmp_path / "points.csv")
    text = (tmp_path / "points.csv").read_text()
    names = ["engine.run", "heartbeat", "tank.soc", "engine.output", "heating.power"]
    assert [point["name"] for point in json.loads(result.stdout)["points"]] == names
    assert [row["name"] for row in csv.DictReader(text.splitlines())] == names
    assert "hunter22" not in result.stdout + text + stoker_here("check", WIRED).stdout


@pytest.mark.parametrize(
    ("removed", "warned"),
    [
        ("nothing", None),
        ("  heartbeat:", "no 'heartbeat' point"),
        ("  engine.output:", "'engine' is written but never read"),
        ("  tank.soc:", "'tank' has no point for its level"),
        ("  grid:", "bus 'power' has only 'engine'"),
    ],
)
def test_what_is_allowed_but_unwise_draws_a_warning(tmp_path, removed, warned):
    lines = [line for line in WIRED.read_bytes().splitlines() if not line.startswith(removed.encode())]
    (tmp_path / "p.yaml").write_bytes(b"\n".join(lines))
    warnings = json.loads(stoker_here("check", tmp_path / "p.yaml", "--json").stdout)["warnings"]
    assert [warned in warning for warning in warnings] == ([True] if warned else [])


def test_with_series_they_must_be_enough_for_a_plan():
    case = DATA / "cases" / "negative-prices"
    facts = json.loads(stoker_here("check", f"{case}.yaml", "--series", f"{case}.csv", "--json").stdout)
    assert all(series["start"] < series["end"] for series in facts["series"].values()) and facts["series"]
    assert "'spot'" in refusal(stoker_here("check", WIRED, "--series", f"{case}.csv"))


def test_a_probe_shows_values_and_fails_if_a_point_does(tmp_path, broker):
    broker.publish("meter", '{"w": 12500}', retain=True)
    plant, text = tmp_path / "p.yaml", METERED.replace("BROKER", str(broker.port))
    plant.write_text(text := text.replace("NOBODY", str(unused_port())))
    result = stoker_here("check", plant, "--probe", "--json")
    assert (result.returncode, json.loads(result.stdout)["probe"][0]["value"]) == (0, 12.5)

    plant.write_text(text + "  grid.power: {modbus: plc, table: input, address: 0}\n")
    result = stoker_here("check", plant, "--probe")
    assert (result.returncode, "Probed 2 points, and 1 failed" in result.stdout) == (1, True)


@pytest.mark.parametrize(
    ("changes", "warnings"),
    [({}, 1), ({"headroom": 0.25}, 0), ({"more": "heating.power"}, 0), ({"units": {}}, 0)],
)
def test_a_boiler_held_to_a_bare_forecast_draws_a_warning(changes, warnings):
    plant = wired_plant(**{"units": {"tank": None}, "points": "boiler.setpoint engine.setpoint"} | changes)
    found = [text for text in _warnings(plant) if "control.headroom" in text]
    assert len(found) == warnings
    assert all("of 'boiler' follows" in text for text in found)
