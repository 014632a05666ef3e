import pytest

from stoker.controller.errors import InputError
from stoker.controller.timeline import HOUR
from stoker.sim.faults import Fault
from stoker.sim.scenario import load_scenario
from stoker.sim.simulator import Settings
from tests.support.plants import MONDAY
from tests.support.simulated import BOILER, GAS, GRID, HEATING, engine, kw, run, simulated, strike


@pytest.fixture
def sim():
    units = GRID + GAS + engine() + BOILER + HEATING + "tank: {type: tank, bus: heat, capacity: 4000}"
    return simulated(units, settings=Settings(tick=60.0, watchdog=0.5 * HOUR))


def shown(sim):
    return [sim.read()[f"engine.{key}"] for key in ("running", "fault", "available")]


@pytest.mark.parametrize(("kind", "signals"), [("trip", [0, 1, 1]), ("hand_mode", [0, 0, 0])])
def test_a_fault_stops_the_engine_and_shows_until_it_ends(sim, kind, signals):
    strike(run(sim, engine__run=1, engine__setpoint=200), kind, "engine", hours=1)
    assert shown(run(sim, 0.5)) == signals
    assert shown(run(sim)) == [1, 0, 1]


def test_a_failed_start_shows_nothing_and_spares_a_running_engine(sim):
    strike(sim, "failed_start", "engine", hours=1)
    assert shown(run(sim, 0.9, engine__run=1, engine__setpoint=200)) == [0, 0, 1]
    strike(run(sim), "failed_start", "engine")
    assert shown(run(sim)) == [1, 0, 1]


def test_an_ignored_setpoint_is_taken_up_afterwards(sim):
    strike(run(sim, engine__run=1, engine__setpoint=200), "ignored_setpoint", "engine", hours=1)
    assert kw(run(sim, 0.5, engine__setpoint=120), "engine", "power") == 200
    assert kw(run(sim), "engine", "power") == 120


@pytest.mark.parametrize(("kind", "value"), [("stuck", 0.5), ("absent", None), ("absurd", 1e9)])
def test_a_bad_sensor_does_not_change_the_truth(sim, kind, value):
    strike(sim, f"{kind}_sensor", "tank.soc", hours=2)
    assert run(sim).read().get("tank.soc") == value
    assert sim.truth()["tank.soc"] == pytest.approx(0.45)
    assert run(sim).read()["tank.soc"] == pytest.approx(0.4)


def test_a_silent_device_neither_answers_nor_listens(sim):
    strike(sim, "silent_device", "plant", hours=1)
    assert run(sim, 0.5, engine__run=1, engine__setpoint=200).read() == {}
    assert shown(run(sim)) == [0, 0, 1]


def test_local_control_lasts_while_the_heartbeat_stands_still(sim):
    assert shown(run(sim, 0.4, heartbeat=1, engine__run=1, engine__setpoint=200))[0] == 1
    assert shown(run(sim, 0.2, heartbeat=1))[0] == 0
    assert run(sim, 20).unserved == {}
    assert shown(run(sim, 0.2, heartbeat=2))[0] == 1


def test_limit_points_never_show_less_than_the_plant_may_take():
    sim = simulated("grid: {type: grid, bus: power, buy: 0.2, sell: 0.1, max_import: 3.0e+6}")
    assert (sim.read()["grid.import_limit"], sim.read()["grid.export_limit"]) == (3e6, 1e9)
    strike(sim, "import_limit", "grid", value=50)
    assert sim.read()["grid.import_limit"] == 50


def scenario(sim, tmp_path, *events):
    path = tmp_path / "faults.yaml"
    path.write_text("faults:\n" + "".join(f"  - {event}\n" for event in events))
    return load_scenario(path, sim.plant, MONDAY)


def test_a_scenario_takes_durations_and_times(sim, tmp_path):
    events = (
        "{fault: trip, on: engine, at: 2h, for: 30min}",
        "{fault: import_limit, on: grid, at: 2026-01-12T06:00, value: 50}",
        "{fault: absent_sensor, on: tank.soc}",
    )
    assert scenario(sim, tmp_path, *events) == [
        Fault("trip", "engine", MONDAY + 2 * HOUR, MONDAY + 2.5 * HOUR),
        Fault("import_limit", "grid", MONDAY + 6 * HOUR, value=50),
        Fault("absent_sensor", "tank.soc", MONDAY),
    ]


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("{fault: tripp, on: engine}", "trip"),
        ("{fault: trip, on: engin}", "did you mean 'engine'"),
        ("{fault: grid_loss, on: engine}", "grid_loss cannot strike 'engine'"),
        ("{fault: export_limit, on: grid}", "needs a 'value'"),
        ("{fault: trip, on: engine, value: 1}", "takes no value"),
        ("{fault: trip, on: engine, at: soon}", "not a duration"),
        ("{fault: trip, on: engine, at: 2026-13-01}", "month"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_line(sim, tmp_path, event, message):
    with pytest.raises(InputError, match=f"faults.yaml:2: .*{message}"):
        scenario(sim, tmp_path, event)
