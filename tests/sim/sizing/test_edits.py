"""A design as a plant file."""

import pytest

from stoker.adapters.plant_file import parse_document, parse_plant
from stoker.sim.sizing.edits import edits_for
from stoker.sim.sizing.plant_text import plant_text
from tests.support.sizing import HEAD

SIZING = "sizing: {interest: 0, lifetime: 1, units: {gas: {built: {sizes: [1]}}}}\n"
UNITS = "units:\n  gas: {type: supply, bus: gas, buy: 0.05}\n"


def written(units, sizes, rest=""):
    text = HEAD + SIZING + UNITS + units + rest
    return plant_text(text, list(edits_for(parse_plant(text), parse_document(text, "plant").data, sizes)))


def units_of(units):
    return parse_plant(HEAD + UNITS + units).units


@pytest.mark.parametrize(
    ("before", "sizes", "after"),
    [
        (
            "type: chp, inputs: {gas: [150, 250]}, outputs: {power: [50, 100], heat: [70, 120]}, min_up: 2h,"
            " start_cost: 5, hourly_cost: 1, energy_cost: 0.01, ramp_up: 3, ramp_down: 4, start_output: 60,"
            " start_energy: {gas: 7}, standby: {power: 1}, initial: {running: true, output: 80}",
            {"output": 200},
            "type: chp, inputs: {gas: [300, 500]}, outputs: {power: [100, 200], heat: [140, 240]},"
            " min_up: 2h, start_cost: 10, hourly_cost: 2, energy_cost: 0.01, ramp_up: 6, ramp_down: 8,"
            " start_output: 120, start_energy: {gas: 14}, standby: {power: 2},"
            " initial: {running: true, output: 160}",
        ),
        (
            "type: boiler, inputs: {gas: {polynomial: [10, 1, 0.002]}}, outputs: {heat: 100}, min_load: 0.2,"
            " start_cost: [{cost: 1}, {after: 5h, cost: 3, ramp_up: 2}]",
            {"output": 200},
            "type: boiler, inputs: {gas: {polynomial: [20, 1, 0.001]}}, outputs: {heat: 200}, min_load: 0.2,"
            " start_cost: [{cost: 2}, {after: 5h, cost: 6, ramp_up: 4}]",
        ),
        (
            "type: converter, modes: {a: {inputs: {gas: 4}, outputs: {heat: 2}}, b: {outputs: {power: 6}}}",
            {"output": 1},
            "type: converter, modes: {a: {inputs: {gas: 2}, outputs: {heat: 1}}, b: {outputs: {power: 3}}}",
        ),
        (
            "type: boiler, outputs: {heat: 1}, count: 3, initial: [{running: true}, {}, {}],"
            " maintenance: [{from: 2026-01-01, until: 2026-01-02, machine: 3}]",
            {"count": 2},
            "type: boiler, outputs: {heat: 1}, count: 2, initial: [{running: true}, {}]",
        ),
        (
            "type: battery, bus: power, capacity: 100, max_charge: 50, max_discharge: 50",
            {"capacity": 300, "max_discharge": 70},
            "type: battery, bus: power, capacity: 300, max_charge: 150, max_discharge: 70",
        ),
        (
            "type: tank, bus: heat, vessel: {volume: 5, usable_temperature: 60, full_temperature: 90}",
            {"volume": 7.5, "max_charge": 0},
            "type: tank, bus: heat, vessel: {volume: 7.5, usable_temperature: 60, full_temperature: 90},"
            " max_charge: 0",
        ),
        (
            "type: pv, bus: power, irradiance: sun, peak_power: 100, max_power: 80",
            {"peak_power": 50},
            "type: pv, bus: power, irradiance: sun, peak_power: 50, max_power: 40",
        ),
        (
            "type: hydro, bus: power, flow: river, head: 9, max_flow: 2, min_flow: 0.5, residual_flow: 1",
            {"max_flow": 4},
            "type: hydro, bus: power, flow: river, head: 9, max_flow: 4, min_flow: 1, residual_flow: 1",
        ),
        (
            "type: wind, bus: power, wind_speed: wind, curve: {speed: [3, 9], power: [0, 5]}",
            {"turbines": 3},
            "type: wind, bus: power, wind_speed: wind, curve: {speed: [3, 9], power: [0, 5]}, turbines: 3",
        ),
        ("type: source, bus: power, power: 4", {"scale": 2}, "type: source, bus: power, power: 8"),
        (
            "type: source, bus: power, power: sun",
            {"scale": 2},
            "type: source, bus: power, power: {series: sun, scale: 2}",
        ),
        (
            "type: source, bus: power, power: {series: sun, scale: 3, offset: 1}",
            {"scale": 2},
            "type: source, bus: power, power: {series: sun, scale: 6, offset: 2}",
        ),
        (
            "type: grid, bus: power, buy: 1",
            {"max_import": 9},
            "type: grid, bus: power, buy: 1, max_import: 9",
        ),
    ],
)
def test_all_that_depends_on_a_size_follows_it(before, sizes, after):
    plant = parse_plant(written(f"  it: {{{before}}}\n", {"it": sizes}))
    assert plant.units == units_of(f"  it: {{{after}}}\n")
    assert plant.sizing is None


def test_a_unit_that_is_not_built_leaves_no_trace():
    units = """\
  engine: {type: chp, inputs: {gas: 2}, outputs: {power: 1}, min_load: 0.5, available: allowed}
  tank: {type: tank, bus: heat, capacity: 5}
  boiler: {type: boiler, inputs: {gas: 1}, outputs: {heat: 1},
           store_correction: {store: tank, at: [0], scale: {gas: [1]}}}
"""
    rest = """\
tariffs:
  bonus: {per: engine.power, earn: 0.1, up_to: 1000}
  tax: {per: [engine.fuel, boiler.fuel], pay: 0.01}
totals: {year: {engine.hours: 5, bonus: 7}}
forecast: {series: {allowed: {learn: true}}}
connections: {mqtt: {host: 127.0.0.1}}
points: {engine.running: {mqtt: a}, tank.soc: {mqtt: b}, boiler.output: {mqtt: c}}
"""
    text = written(units, {"engine": {"output": 0}, "tank": {"built": 0}}, rest)
    assert not [word for word in ("engine", "tank", "bonus", "allowed") if word in text]
    plant = parse_plant(text)
    assert (list(plant.points), plant.tariffs["tax"].per) == (["boiler.output"], {"boiler.fuel": 1})


@pytest.mark.parametrize(("count", "points"), [(1, []), (2, ["it_1.output", "it_2.output"])])
def test_machines_that_go_take_their_points(count, points):
    wiring = "connections: {mqtt: {host: 127.0.0.1}}\npoints:\n"
    wiring += "".join(f"  it_{n}.output: {{mqtt: m{n}}}\n" for n in (1, 2, 3))
    text = written("  it: {type: boiler, outputs: {heat: 1}, count: 3}\n", {"it": {"count": count}}, wiring)
    assert list(parse_plant(text).points) == points


def test_comments_and_secrets_stay_as_written(monkeypatch):
    monkeypatch.setenv("WORD", "hunter2")
    rest = 'connections: {mqtt: {host: 127.0.0.1, username: u, password: "${WORD}"}}\n'
    text = written(
        "  # the old one\n  it: {type: boiler, outputs: {heat: 1}}  # 1990\n", {"it": {"output": 2}}, rest
    )
    assert "  # the old one\n  it: {type: boiler, outputs: {heat: 2}}  # 1990\n" in text
    assert rest in text


@pytest.mark.parametrize("second", ["*twin", "{<<: *twin}", "{type: boiler, outputs: *heat}"])
@pytest.mark.parametrize("resized", ["a", "b"])
def test_a_unit_that_shares_an_anchor_keeps_its_size(second, resized):
    units = f"  a: &twin {{type: boiler, outputs: &heat {{heat: 1}}}}\n  b: {second}\n"
    plant = parse_plant(written(units, {resized: {"output": 2}}))
    assert [plant.units[name].outputs["heat"] for name in "ab"] == [1 + (name == resized) for name in "ab"]
