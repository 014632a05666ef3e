"""An engine that stops itself when the water from the bottom of its tank is too hot."""

import numpy as np
import pytest
from pytest import approx

from tests.support.bench import POINTS, Bench, wired_plant

ON, OFF = {"engine.run": 1}, {"engine.run": 0}
VESSEL = {
    "capacity": None,
    "vessel": {"volume": 40, "usable_temperature": 50, "full_temperature": 90},
    "sensors": 5,
}
SENSORS = [f"tank.temperature_{n}" for n in range(1, 6)]


def running(readings, units=None, points=POINTS, more=""):
    bench = Bench(wired_plant(units, points, more), plan={"engine": 400})
    bench.run(3, readings)
    return bench


def with_sensors(*temperatures):
    points = POINTS.replace("tank.soc", " ".join(SENSORS))
    return running(dict(zip(SENSORS, temperatures, strict=True)), {"tank": VESSEL}, points)


def ceiling(bench):
    return bench.inputs.profiles["tank"].get("max_soc", [1.0])[0]


def test_a_wired_inlet_stops_the_engine_before_its_limit_and_is_no_failure():
    units = {"engine": {"max_inlet_temperature": 70, "min_down": "0s"}}
    bench = running({"engine.inlet_temperature": 68, "tank.soc": 0.8}, units, more="engine.inlet_temperature")
    bench.expect((1, {}, ON), (1, {"engine.inlet_temperature": 69.2}, OFF), (40, {}, OFF))
    assert not any(decision.raised for decision in bench.log)
    bench.expect((1, {"engine.inlet_temperature": 55, "tank.soc": 0.6}, OFF), (15, {}, ON))


def test_a_hot_return_beside_an_empty_tank_raises_an_alarm():
    units = {"engine": {"max_inlet_temperature": 70}}
    bench = running({"engine.inlet_temperature": 72}, units, more="engine.inlet_temperature")
    assert (bench.registers["engine.run"], bench.alarms) == (0, {"inlet:engine"})


def test_the_key_alone_keeps_the_lowest_layer_below_it():
    bench = running({}, {"tank": VESSEL, "engine": {"max_inlet_temperature": 70}})
    assert ceiling(bench) == approx(0.9 - 0.04)


def test_a_stop_on_a_full_tank_is_no_failure_and_is_remembered():
    bench = running({"tank.soc": 0.91})
    bench.expect((1, {"engine.running": 0}, OFF | {"alarm": 0}), (1, {"tank.soc": 0.7}, OFF))
    bench.restart()
    bench.poll()
    assert ceiling(bench) == approx(0.87, abs=0.002)
    assert not any(decision.raised for decision in bench.log)


@pytest.mark.parametrize(("lowest", "alarms"), [(75, set()), (50, {"failure:engine"})])
def test_a_stop_with_a_cold_tank_bottom_is_a_failure_however_high_the_level(lowest, alarms):
    bench = with_sensors(lowest, 90, 90, 90, 90)
    bench.expect((1, {"engine.running": 0}, OFF))
    assert bench.alarms == alarms


def test_the_level_does_not_jump_as_a_sharp_thermocline_passes_a_sensor():
    bench, truth, levels = with_sensors(50, 50, 50, 50, 90), 0.2, []
    for _ in range(
        600
    ):  # the engine gives 100 kW more than the load, to a tank that is 10 % smaller than filed
        truth += 100 / 60 / (0.9 * bench.plant.units["tank"].capacity)
        bench.poll(1, {point: 90 if truth > 0.9 - 0.2 * n else 50 for n, point in enumerate(SENSORS)})
        levels.append((bench.controller.carried().units["tank"].soc, truth))
    estimated, true = np.array(levels).T
    assert np.abs(np.diff(estimated)).max() < 0.04  # the sensors alone jump by 0.2
    assert np.abs(estimated - true).max() < 0.04
