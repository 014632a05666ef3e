"""Loads that may move or pause, and weather sources, as the simulator plays them."""

import json

import pytest

from stoker.adapters.commands import read_command
from stoker.controller.forecast.foresight import Foresight
from stoker.controller.loop.controller import Controller
from stoker.controller.loop.saved_state import SavedState
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR, MINUTE
from stoker.sim.autowire import autowire
from stoker.sim.backtest import backtest
from stoker.sim.closed_loop import ClosedLoop
from stoker.sim.simulator import Settings, Simulator
from tests.support.movable import on_a_grid
from tests.support.plants import MONDAY, plant_of

PRICES = {"price": Series.regular(MONDAY, HOUR, [5, 1, 2, 9, 3, 4, 6])}
END = MONDAY + 7 * HOUR
WASHER = {
    "type": "shiftable",
    "cycle": [{"power": 10, "for": "1h"}, {"power": 4, "for": "30min"}],
    "window": {"until": "06:00"},
}
SHORT = WASHER | {"cycle": [{"power": 12, "for": "20min"}]}
COLD_ROOM = {"type": "interruptible", "power": 10, "max_pause": "1h", "max_paused": "2h", "pause_cost": 1}


def run(plant, policy, series=PRICES):
    result = backtest(plant, series, MONDAY, END, policy, planner=Optimiser(plant))
    assert (result.simulator.audit.breaches, result.failed_plans, result.unserved_kwh) == ([], 0, 0)
    return result


@pytest.mark.parametrize(
    ("load", "policy", "kw", "cost"),
    [
        (WASHER, "mpc", [0, 10, 2, 0, 0, 0, 0], 14),
        (WASHER | {"runs": 2}, "mpc", [0, 10, 2, 0, 10, 2, 0], 52),
        (SHORT | {"runs": 2}, "mpc", [0, 4, 0, 0, 4, 0, 0], 16),
        (WASHER, "heat-led", [10, 2, 0, 0, 0, 0, 0], 52),
        (WASHER | {"runs": 2}, "heat-led", [10, 2, 0, 10, 2, 0, 0], 148),
        (SHORT | {"runs": 2}, "heat-led", [4, 0, 4, 0, 0, 0, 0], 28),
        (COLD_ROOM, "mpc", [10, 10, 10, 0, 10, 10, 0], 170),
        (COLD_ROOM, "heat-led", [10] * 7, 300),
    ],
)
def test_a_backtest_gives_the_hand_solved_day(load, policy, kw, cost):
    result = run(on_a_grid(load), policy)
    assert -result.history.flow("it", "power") == pytest.approx(kw)
    assert result.cost == pytest.approx(cost)


@pytest.mark.parametrize("policy", ["mpc", "heat-led"])
@pytest.mark.parametrize(
    "source",
    [
        "type: pv, peak_power: 10, efficiency: 1, noct: 20, air_temperature: 25, irradiance: sun",
        "type: solar_thermal, area: 12.5, fluid_temperature: 20, irradiance: sun",
        "type: wind, wind_speed: {series: sun, scale: 0.005}, curve: {speed: [0, 10], power: [0, 20]}",
        "type: hydro, flow: sun, head: 50, max_power: 10",
    ],
)
def test_a_weather_source_is_sold_in_a_backtest(source, policy):
    plant = plant_of(f"it: {{bus: power, {source}}}\ngrid: {{type: grid, bus: power, buy: 0.3, sell: 0.1}}")
    result = run(plant, policy, {"sun": Series.regular(MONDAY, HOUR, [1000, 0, *[1000] * 5])})
    assert result.cost == pytest.approx(-0.1 * 60)


def live(load, restart_at=None, commands=(), unwired=()):
    """Polls each minute, a few seconds off the steps, as the daemon does."""
    plant = autowire(on_a_grid(load))
    control = plant.control.model_copy(update={"poll": MINUTE})
    points = {name: point for name, point in plant.points.items() if name not in unwired}
    plant = plant.model_copy(update={"control": control, "points": points})
    simulator = Simulator(plant, PRICES, MONDAY + 7, Settings(watchdog=HOUR))
    sight = Foresight(plant, PRICES, "perfect")

    def started(carried=None):
        controller = Controller(plant, sight.forecaster, simulator.now, carried, data_end=END)
        return ClosedLoop(simulator, controller, sight, Optimiser(plant))

    loop = started()
    for minute in range(7 * 60 - 1):
        if minute == restart_at:
            loop = started(SavedState.from_json(json.loads(json.dumps(loop.controller.carried().as_json()))))
        if minute in commands:
            command = read_command("override/it/set", commands[minute], simulator.now, "UTC", "mqtt")
            assert loop.controller.command(command, simulator.now).accepted
        loop.poll()
        simulator.advance(simulator.now + MINUTE)
    assert (loop.failures, simulator.unserved) == ([], {})
    return simulator


@pytest.mark.parametrize("unwired", [(), ("it.running", "it.power")])
@pytest.mark.parametrize("restart_at", [None, 100, 200])
def test_cycles_go_on_across_a_restart(restart_at, unwired):
    simulator = live(WASHER | {"runs": 2}, restart_at, unwired=unwired)
    assert (simulator.starts, simulator.audit.breaches) == ({"it": 2}, [])
    assert simulator.cost == pytest.approx(52, abs=0.2)


@pytest.mark.parametrize("restart_at", [None, 200, 300])
def test_pauses_go_on_across_a_restart(restart_at):
    simulator = live(COLD_ROOM | {"max_paused": "1h"}, restart_at)
    assert simulator.audit.breaches == []
    assert simulator.cost == pytest.approx(219, abs=0.3)  # 220, less the last minute


def test_an_operator_stops_a_cycle_and_it_is_run_again():
    simulator = live(WASHER, commands={90: b'{"run": false, "for": "1h"}'})
    assert simulator.starts == {"it": 2}
    assert simulator.cost == pytest.approx(5 + 38, abs=0.2)


def test_an_operator_starts_a_cycle_and_it_counts():
    simulator = live(WASHER, commands={0: b'{"run": true, "for": "10min"}'})
    assert (simulator.starts, simulator.audit.breaches) == ({"it": 1}, [])
    assert simulator.cost == pytest.approx(52, abs=0.2)


def ordered(load, runs):
    """The simulator alone, with one order each half hour; None leaves it to itself."""
    simulator = Simulator(autowire(on_a_grid(load)), PRICES, MONDAY)
    for order in runs:
        if order is not None:
            simulator.write("it.run", order)
        simulator.advance(simulator.now + HOUR / 2)
    return simulator


def test_a_programme_runs_once_for_each_rising_edge():
    assert ordered(WASHER, [1] * 12).starts == {"it": 1}


def test_a_cycle_that_never_ran_is_unserved():
    assert ordered(WASHER, [0] * 12).unserved == {"it": 12}


def test_left_alone_a_timer_starts_the_cycle():
    assert ordered(WASHER, [None] * 12).cost == pytest.approx(52)


@pytest.mark.parametrize(
    ("load", "runs", "detail"),
    [
        (WASHER, [1, 0], "cut after 30 min"),
        (WASHER | {"min_down": "1h"}, [1, 1, 1, 0, 1], "after 30 min of rest"),
        (COLD_ROOM, [0, 0, 0], "max_pause"),
        (COLD_ROOM, [0, 0, 1, 0, 0, 1, 0], "max_paused"),
        (COLD_ROOM | {"max_pauses": 1}, [0, 1, 0], "max_pauses"),
        (COLD_ROOM | {"min_up": "1h"}, [0, 1, 0], "running for 30 min"),
        (COLD_ROOM | {"window": {"until": "00:30"}}, [0, 0], "its window"),
    ],
)
def test_the_simulator_counts_a_broken_limit(load, runs, detail):
    (breach,) = ordered(load, runs).audit.breaches
    assert breach.detail.endswith(detail)
