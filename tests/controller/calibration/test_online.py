"""Learning in the running loop, from a gas meter that the engine and the boiler share."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.fit_logs import fuel_cell_errors
from stoker.adapters.state_payloads import state_json
from stoker.controller.calibration.online import Calibration
from stoker.controller.timeline import HOUR
from tests.support.bench import Bench, wired_plant
from tests.support.command import CHECKOUT

METERS = "gas.power boiler.output"
FULL_LOAD_FUEL = "calibration//gas/1"


def burning(multiple, hours=8, **options):
    """The engine at full load, where its file says 1,000 kW of gas."""
    bench = Bench(
        wired_plant({"tank": {"capacity": 1e6}}, more=METERS, poll="15min", **options), {"engine": 400}
    )
    bench.poll()
    return carry_on(bench, multiple, hours)


def carry_on(bench, multiple, hours):
    for _ in range(4 * hours):
        bench.poll(15, {"gas.power": 1000 * multiple})
    return bench


def planned_fuel(bench):
    return bench.inputs.profiles["engine"].get(FULL_LOAD_FUEL, [1.0])[0]


def test_a_thirsty_engine_is_noticed_learned_and_shown_beside_its_file():
    bench = burning(1.08)
    assert planned_fuel(bench) == approx(1.08, abs=0.002)
    assert "calibration//gas/0" not in bench.inputs.profiles["engine"]  # it never ran at part load
    (alarm,) = bench.controller.alarms
    assert alarm.name == "drift:engine"
    assert alarm.cause.startswith(
        "engine burns 8 % more than filed, which costs about 9"
    )  # 80 kW · 24 h · 0.05
    assert bench.registers["alarm"] == 0
    (value,) = state_json(bench.controller)["learned"]["engine"]["values"]
    assert (value["what"], value["filed"], value["learned"]) == ("gas at 400 kW", 1000, approx(1080, abs=2))


def test_it_outlasts_a_restart_but_not_a_change_of_the_file():
    bench = burning(1.08)
    bench.restart()
    bench.poll()
    assert planned_fuel(bench) == approx(1.08, abs=0.002)
    bench.restart(wired_plant({"engine": {"inputs": {"gas": [500, 1080]}}}, more=METERS))
    bench.poll()
    assert planned_fuel(bench) == 1


@pytest.mark.parametrize(
    ("multiple", "planned", "words"),
    [(1.01, 1, None), (1.03, 1.03, None), (1.4, 1.25, "at least 25 % more"), (0.1, 1, "check the meters")],
)
def test_it_has_a_deadband_and_bounds(multiple, planned, words):
    bench = burning(multiple)
    assert planned_fuel(bench) == approx(planned, abs=0.003)
    assert [words in alarm.cause for alarm in bench.controller.alarms] == ([True] if words else [])


def test_it_can_be_frozen_and_forgotten():
    bench = burning(1.08)
    assert bench.send("engine", "freeze")["accepted"]
    bench.restart()
    assert planned_fuel(carry_on(bench, 1.2, 8)) == approx(1.08, abs=0.002)
    assert bench.send("engine", {"learning": "learn"})["accepted"]
    assert planned_fuel(carry_on(bench, 1.2, 4)) == approx(1.2, abs=0.005)
    bench.send("engine", "forget")
    assert (planned_fuel(carry_on(bench, 1.0, 4)), bench.alarms) == (1, set())
    assert not bench.send("engine", {"learning": "more"})["accepted"]


def test_glitches_and_a_day_of_a_dead_meter_do_not_move_it():
    plant, random = wired_plant(more="engine.flow_gas", poll="5min"), np.random.default_rng(0)
    learner = Calibration(plant)
    for poll in range(12 * 24 * 8):
        gas = 1060 * random.normal(1, 0.02) * random.choice([1, 0, 3, 1e4], p=[0.94, 0.02, 0.02, 0.02])
        readings = {"engine.output": 400.0, "engine.flow_gas": 0.0 if 1500 < poll < 1788 else gas}
        learner.observe(poll * HOUR / 12, readings, {}, lambda: {"gas": 0.05})
        assert poll < 100 or learner.profiles["engine"] == {FULL_LOAD_FUEL: approx(1.06, abs=0.01)}


def test_it_follows_a_measured_fuel_cell_through_its_glitches():
    data = CHECKOUT.parent / "shared/data"
    if not (data / "fuelcell_400kw.csv").exists():
        pytest.skip("the fuel cell's measurements are not beside the checkout")
    assert fuel_cell_errors(data, years=1.5)["learned"][1] < 0.02
