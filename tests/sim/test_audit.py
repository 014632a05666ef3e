"""The simulator counts what a bad controller does, and nothing that a good one does."""

import pytest

from tests.support.simulated import BOILER, GAS, GRID, HEATING, breaches, engine, run, simulated, strike

DUMP = {"heat": {"dump": True}}
BATTERY = "battery: {type: battery, bus: power, capacity: 100, min_soc: 0.2, max_soc: 0.8, max_charge: 60}\n"


def started(keys, more=""):
    return run(simulated(GRID + GAS + engine(keys) + more, DUMP), engine__run=1, engine__setpoint=200)


@pytest.mark.parametrize(
    ("point", "value", "count"),
    [
        ("engine.setpoint", 201, 1),
        ("engine.setpoint", 50, 1),
        ("engine.setpoint", float("nan"), 1),
        ("engine.run", 2, 1),
        ("engine.run", 0.5, 1),
        ("battery.setpoint", -61, 1),
        ("engine.setpoint", 0, 0),
        ("engine.setpoint", 200, 0),
        ("battery.setpoint", -60, 0),
    ],
)
def test_writes_outside_limits(point, value, count):
    sim = simulated(GRID + GAS + engine() + BATTERY)
    sim.write(point, value)
    assert sim.audit.counts()["write outside limits"] == count


def test_an_early_stop_and_an_early_start_each_count():
    sim = run(run(started("min_up: 2h, min_down: 2h"), engine__run=0), engine__run=1)
    assert breaches(sim) == {"minimum time": 2}
    assert [breach.detail for breach in sim.audit.breaches] == [
        "stopped after 60 min",
        "started after 60 min of rest",
    ]


def test_minimum_times_kept_to_the_second_do_not_count():
    assert breaches(run(run(started("min_up: 1h, min_down: 1h"), engine__run=0), engine__run=1)) == {}


def test_a_trip_is_no_breach_but_a_hasty_restart_is():
    sim = started("min_up: 2h, min_down: 1h")
    strike(sim, "trip", "engine", hours=0.5)
    assert breaches(run(sim, 0.4, engine__run=0, engine__setpoint=0)) == {}
    assert breaches(run(run(sim, 0.2), 0.2, engine__run=1, engine__setpoint=200)) == {"minimum time": 1}


@pytest.mark.parametrize("fault", ["trip", "hand_mode"])
def test_an_order_that_stands_against_a_fault_counts(fault):
    sim = started("")
    strike(sim, fault, "engine", hours=2)
    assert breaches(run(sim, 100 / 60)) == {"order to a faulted machine": 1}


def test_short_spells_over_a_limit_add_up_and_every_kwh_is_counted():
    sim = simulated(GRID + GAS + engine(), DUMP)
    strike(sim, "export_limit", "grid", hours=9, value=0)
    for _ in range(6):
        run(sim, 9 / 60, engine__run=1, engine__setpoint=200)
        run(sim, 1 / 60, engine__run=0, engine__setpoint=0)
    assert breaches(sim) == {"grid limit": 5}
    assert sim.audit.over_limit_kwh == {"grid": pytest.approx(6 * 25)}  # each run loses 90 s to its ramp


def test_an_engine_stops_at_once_when_the_heartbeat_is_lost():
    sim = simulated(GRID + GAS + engine("min_up: 2h"), DUMP)
    run(sim, 0.5 / 60, engine__run=1, engine__setpoint=200)
    sim.write("heartbeat", 1)
    assert run(sim, 0.5 / 60).truth()["engine.running"]
    assert not run(sim, 2 / 60).truth()["engine.running"]


def test_an_operator_may_stop_a_machine_early():
    sim = started("min_up: 2h")
    sim.audit.excuse("engine", sim.now)
    assert breaches(run(sim, engine__run=0)) == {}


@pytest.mark.parametrize(("capacity", "found"), [(100, {}), (10_000, {"minimum time": 1})])
def test_only_a_full_tank_excuses_an_early_stop(capacity, found):
    sim = started("min_up: 2h", f"tank: {{type: tank, bus: heat, capacity: {capacity}}}")
    assert breaches(run(sim, engine__run=0)) == found


def test_the_network_operator_excuses_an_early_stop():
    sim = started("min_up: 2h")
    strike(sim, "export_limit", "grid", value=0)
    assert breaches(run(sim, engine__run=0)) == {}


def test_starts_count_by_the_calendar_day():
    sim = run(run(started("max_starts_per_day: 1"), 23, engine__run=0), engine__run=1)
    assert breaches(sim) == {}
    assert breaches(run(run(sim, engine__run=0), engine__run=1)) == {"starts per day": 1}


@pytest.mark.parametrize(
    ("setpoint", "found"), [(30, {}), (35, {"store limit": 1}), (-35, {"store limit": 1})]
)
def test_a_store_driven_past_a_limit(setpoint, found):
    assert breaches(run(simulated(GRID + BATTERY), battery__setpoint=setpoint)) == found


@pytest.mark.parametrize(("hours", "found"), [(0.1, {}), (0.4, {"grid limit": 1})])
def test_a_grid_limit_may_be_passed_only_for_a_moment(hours, found):
    sim = simulated(GRID + BATTERY)
    strike(sim, "import_limit", "grid", value=40)
    assert breaches(run(run(sim, hours, battery__setpoint=-60), battery__setpoint=0)) == found


def test_heat_withheld_by_an_idle_engine_is_avoidable():
    sim = run(simulated(GRID + GAS + engine() + HEATING), engine__run=0)
    assert breaches(sim) == {"avoidable unserved demand": 1}


def test_heat_that_no_machine_could_give_is_not():
    sim = simulated(GAS + BOILER + HEATING)
    strike(sim, "trip", "boiler")
    assert run(sim).unserved == pytest.approx({"heating": 200})
    assert breaches(sim) == {}


def test_nor_is_heat_from_an_engine_without_fuel():
    sim = simulated(GRID + GAS + engine() + BOILER + HEATING)
    strike(sim, "import_limit", "gas", value=125)
    assert run(sim, engine__run=0).unserved == pytest.approx({"heating": 100})
    assert breaches(sim) == {}


@pytest.mark.parametrize(("gas", "found"), [(250, {}), (400, {"avoidable unserved demand": 1})])
def test_an_idle_engine_counts_only_with_fuel_for_its_minimum_load(gas, found):
    sim = simulated(GRID + GAS + engine() + HEATING)
    strike(sim, "import_limit", "gas", value=gas)
    assert breaches(run(sim, engine__run=0)) == found


@pytest.mark.parametrize(("beats", "found"), [(False, {}), (True, {"minimum time": 1})])
def test_the_safe_values_outrank_a_minimum_run_only_as_the_heartbeat_stops(beats, found):
    sim = run(simulated(GRID + GAS + engine("min_up: 2h"), DUMP), 0, engine__run=1, engine__setpoint=200)
    for beat in range(1, 11):
        run(sim, 1 / 120, heartbeat=beat)
    last_word = {"heartbeat": 11} if beats else {}
    assert breaches(run(sim, 1 / 120, engine__run=0, engine__setpoint=0, **last_word)) == found


@pytest.mark.parametrize(("point", "found"), [("grid.import_limit", {}), ("grid.power", {"grid limit": 1})])
def test_a_network_operators_limit_counts_only_while_its_point_shows_it(point, found):
    sim = simulated(GRID + BATTERY)
    strike(sim, "import_limit", "grid", value=40)
    strike(sim, "absent_sensor", point)
    assert breaches(run(sim, 0.4, battery__setpoint=-60)) == found
