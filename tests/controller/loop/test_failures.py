"""Machines and sensors that fail."""

import pytest

from tests.support.bench import ABSENT, BATTERY, Bench, wired_plant

ON, OFF = {"engine.run": 1}, {"engine.run": 0, "engine.setpoint": 0}


def running_bench(plant=None):
    bench = Bench(plant, plan={"engine": 300})
    bench.run(3)
    return bench


def test_a_trip_is_planned_around_and_the_engine_comes_back_after_min_down():
    bench = running_bench()
    bench.expect((1, {"engine.fault": 1, "engine.running": 0}, OFF | {"alarm": 1}))
    assert bench.alarms == {"fault:engine"}
    assert bench.inputs.holds["engine"].run is False
    assert "fault" in bench.send("engine", "on")["reason"]
    bench.expect((5, {}, OFF), (1, {"engine.fault": 0, "engine.running": None}, OFF | {"alarm": 0}))
    bench.expect((53, {}, OFF), (1, {}, ON))


def test_a_fault_stands_while_its_point_is_lost():
    bench = running_bench()
    bench.expect((1, {"engine.fault": 1}, OFF), (1, {"engine.fault": ABSENT}, OFF), (90, {}, OFF))


def test_failed_starts_are_retried_then_locked_out_until_a_reset():
    bench = Bench(wired_plant({"engine": {"min_down": "0s"}}, retries=1), plan={"engine": 300})
    bench.expect((0, {"engine.running": 0}, ON), (4, {}, ON), (1, {}, OFF))
    assert bench.alarms == {"failure:engine"}
    assert bench.inputs.holds["engine"].until == bench.now + 15 * 60
    bench.expect((14, {}, OFF), (1, {}, ON), (5, {}, OFF), (1, {"engine.running": None}, OFF), (60, {}, OFF))
    bench.restart()
    bench.expect((1, {}, OFF))
    assert bench.alarms == {"lockout:engine"}
    assert bench.send("engine", "reset")["reason"] == "the lockout is reset"
    bench.expect((1, {}, ON | {"alarm": 0}))


def test_a_stated_delay_is_not_a_failed_start():
    plant = wired_plant({"engine": {"start_cost": [{"delay": "30min"}]}})
    Bench(plant, plan={"engine": 300}).expect((0, {"engine.running": 0}, ON), (34, {}, ON), (1, {}, OFF))


def test_stopping_by_itself_is_a_failure():
    bench = running_bench()
    bench.expect((1, {"engine.running": 0}, OFF))
    assert "stopped by itself" in bench.controller.alarms[0].cause


def test_a_running_contact_stuck_at_0_does_not_stop_an_engine_that_delivers():
    bench = running_bench()
    bench.expect((1, {"engine.running": 0, "engine.output": 300}, ON), (20, {}, ON))


@pytest.mark.parametrize(("before", "then"), [(0, ON), (300, OFF)])
def test_an_output_meter_proves_a_start_against_the_contact_only_if_it_has_moved(before, then):
    bench = Bench(plan={"engine": 300})
    bench.expect((0, {"engine.running": 0, "engine.output": before}, ON), (1, {"engine.output": 300}, ON))
    bench.expect((6, {}, then))


def test_min_down_counts_from_our_own_stop_whatever_the_contact_says():
    pump = {"type": "heat_pump", "inputs": {"power": 50}, "outputs": {"heat": 200}, "min_down": "30min"}
    bench = Bench(wired_plant({"pump": pump}, more="pump.run pump.running"), plan={"pump": 200})
    bench.poll()
    bench.answer = {}
    bench.expect((15, {"pump.running": 1}, {"pump.run": 0}))
    bench.answer = {"pump": 200}
    bench.expect((29, {}, {"pump.run": 0}))


def test_an_absurd_switch_is_not_believed():
    bench = running_bench()
    bench.expect((1, {"engine.fault": -1e9}, ON), (5, {}, ON))
    assert bench.alarms == {"reading:engine.fault"}


def test_an_ignored_setpoint_raises_an_alarm_and_stops_it_only_after_min_up():
    bench = running_bench()
    bench.expect((1, {"engine.output": 380}, ON), (11, {}, ON | {"alarm": 1}))
    assert bench.alarms == {"setpoint:engine"}
    bench.expect((105, {}, ON), (1, {}, OFF))
    assert bench.alarms == {"failure:engine"}


def test_backing_off_from_a_full_tank_is_no_failure():
    bench = running_bench()
    bench.run(30, {"engine.output": 200, "tank.soc": 0.99})
    assert not bench.alarms


def test_a_boiler_at_rest_on_its_thermostat_is_no_failure_until_heat_is_missed():
    bench = Bench(wired_plant({"engine": None}, more="boiler.running"), plan={"boiler": 400})
    bench.run(20, {"boiler.running": 0})
    assert not bench.alarms
    bench.run(8, {"tank.soc": 0.0})
    assert "failure:boiler" in bench.alarms


def boiler_whose_load_reads_nothing(**control):
    plant = wired_plant({"engine": None, "tank": None}, more="boiler.output", **control)
    bench = Bench(plant, plan={"boiler": 400})
    bench.run(8, {"boiler.output": 0, "heating.power": 0})
    assert bench.alarms >= {"failure:boiler"}
    assert any("no demand" in alarm.cause for alarm in bench.controller.alarms)
    return bench


def test_a_holiday_that_was_not_forecast_locks_nothing_out():
    bench = boiler_whose_load_reads_nothing()
    for _ in range(180):
        bench.poll()
        assert "lockout:boiler" not in bench.alarms
    bench.run(20, {"boiler.output": None, "heating.power": None})
    assert bench.registers["boiler.setpoint"] >= 400
    assert "failure:boiler" not in bench.alarms


def test_a_load_that_shows_while_the_boiler_rests_proves_that_it_failed():
    bench = boiler_whose_load_reads_nothing(retries=0)
    assert "lockout:boiler" not in bench.alarms
    bench.poll(1, {"heating.power": 400})
    assert "lockout:boiler" in bench.alarms


def test_a_battery_that_ignores_its_setpoint_is_planned_around():
    plant = wired_plant({"battery": BATTERY}, more="battery.setpoint battery.soc battery.power")
    bench = Bench(plant, plan={"battery": 80, "grid": 220})
    bench.expect((0, {"battery.power": 0}, {"battery.setpoint": 80}), (12, {}, {"battery.setpoint": 0}))
    assert bench.alarms == {"failure:battery"}
    assert bench.inputs.holds["battery"].run is False


def test_hand_mode_is_obeyed_in_one_poll_and_planned_with():
    bench = running_bench()
    by_hand = {"engine.available": 0, "engine.running": 1, "engine.output": 350}
    bench.expect((1, by_hand, OFF), (20, {}, OFF))
    assert (bench.inputs.holds["engine"].run, bench.inputs.holds["engine"].setpoint) == (True, 350)
    assert bench.alarms == {"hand:engine"}
    bench.expect((1, dict.fromkeys(by_hand), OFF))  # back in auto it obeys the 0 in its register
    assert not bench.alarms


def test_a_machine_that_will_not_stop_raises_an_alarm():
    bench = running_bench()
    bench.send("engine", "off")
    bench.run(7, {"engine.running": 1, "engine.output": 300})
    assert bench.alarms == {"runaway:engine"}


@pytest.mark.parametrize("reading", [ABSENT, 650.0, -3.0, float("nan")])
def test_a_lost_level_is_carried_by_the_model_then_left_to_the_rules(reading):
    bench = Bench(plan={})
    bench.poll()
    bench.run(30, {"tank.soc": reading})
    assert bench.alarms == {"reading:tank.soc"}
    assert bench.last.source == "plan"
    assert bench.inputs.state["tank"].soc == pytest.approx(0.5 - 400 * 0.5 / 2000, abs=0.01)
    bench.run(34)
    assert (bench.last.source, "level:tank" in bench.alarms) == ("rules", True)
    assert bench.registers["engine.setpoint"] == pytest.approx(320)  # it follows the load, as with no tank
    bench.poll(1, {"tank.soc": None})
    assert (bench.last.source, bench.alarms) == ("plan", set())


def test_a_lost_battery_is_rested_and_the_plan_goes_on():
    plant = wired_plant({"battery": BATTERY}, more="battery.setpoint battery.soc", carry_soc="5min")
    bench = Bench(plant, plan={"battery": 50, "grid": 250})
    bench.expect(
        (0, {}, {"battery.setpoint": 50}), (1, {"battery.soc": ABSENT}, {}), (8, {}, {"battery.setpoint": 0})
    )
    assert bench.last.source == "plan"


def test_a_stuck_level_is_found_out():
    bench = Bench(plan={})
    bench.run(80, {"tank.soc": 0.5})
    assert bench.alarms == {"stuck:tank"}
    assert bench.controller.carried().units["tank"].soc < 0.25


def test_a_points_own_age_and_range():
    keys = {"heating.power": {"max_age": "10min", "range": [0, 900]}}
    bench = Bench(wired_plant(keys=keys), plan={})
    bench.poll()
    bench.run(10, {"heating.power": 950})
    assert (bench.controller.measured["heating.power"], bench.alarms) == (400, set())
    bench.poll()
    assert "heating.power" not in bench.controller.measured
    assert "950 is outside the plausible range" in bench.controller.alarms[0].cause


@pytest.mark.parametrize(
    ("layers", "soc"),
    [((80, 70, 60), 0.5), ((80, 60, 20), 1 / 3), ((80, ABSENT, 60), 0.5), ((50, 50, 50), -0.5)],
)
def test_a_level_from_a_column_of_sensors(layers, soc):
    vessel = {"volume": 50, "usable_temperature": 60, "full_temperature": 80}
    points = [f"tank.temperature_{n}" for n in (1, 2, 3)]
    at_rest = {"tank": {"capacity": None, "vessel": vessel, "sensors": 3}, "heating": {"power": 0}}
    plant = wired_plant(at_rest, points=" ".join(points))
    bench = Bench(plant, plan={})
    bench.run(2, dict(zip(points, layers, strict=True)))
    assert bench.controller.carried().units["tank"].soc == pytest.approx(soc)


def test_blind_for_long_it_lets_go_and_comes_back():
    bench = running_bench(wired_plant(carry_soc="10min"))
    silence = dict.fromkeys(bench.plant.points, ABSENT)
    bench.expect((1, silence, ON), (8, {}, ON), (3, {}, OFF | {"boiler.setpoint": 1000}))
    assert (bench.last.source, "heartbeat" in bench.last.writes) == ("safe", False)
    bench.poll(1, dict.fromkeys(silence))
    assert (bench.last.source, bench.alarms) == ("plan", set())


def test_with_no_read_point_the_orders_are_the_state():
    bench = Bench(wired_plant(points="engine.run engine.setpoint"), plan={"engine": 400})
    bench.run(61)
    assert bench.controller.carried().units["tank"].soc == pytest.approx(0.55)
    assert bench.controller.carried().units["engine"].running_hours == pytest.approx(1)
    assert not bench.alarms


def test_an_error_of_its_own_hands_the_plant_back(monkeypatch):
    bench = Bench(plan={"engine": 300}, strict=False)
    bench.poll()
    with monkeypatch.context() as patch:
        patch.setattr(bench.forecaster, "observe", lambda *_: 1 / 0)
        bench.expect((1, {}, OFF | {"boiler.setpoint": 1000, "alarm": 1}))
    bench.poll()
    assert (bench.last.source, bench.alarms) == ("plan", set())


def sunny_bench():
    """400 kW of sun and a load of 300 kW; the network operator allows no export."""
    units = {"roof": {"type": "source", "bus": "power", "power": 400}, "battery": BATTERY}
    plant = wired_plant(units, more="roof.setpoint roof.power battery.setpoint battery.soc")
    bench = Bench(plant, plan={"roof": 300})
    bench.expect((0, {"grid.export_limit": 0}, {"roof.setpoint": 300, "battery.setpoint": 0}))
    return bench


def test_a_source_that_keeps_to_its_limit_is_left_alone():
    bench = sunny_bench()
    bench.run(30, {"roof.power": 305})
    assert (bench.alarms, bench.inputs.holds, bench.registers["roof.setpoint"]) == (set(), {}, 300)


def test_a_source_that_ignores_its_limit_is_planned_around():
    bench = sunny_bench()
    bench.expect((2, {}, {"roof.setpoint": 300, "battery.setpoint": -100}))
    assert bench.inputs.holds["roof"].run is True
    bench.expect((11, {}, {"roof.setpoint": 0, "battery.setpoint": -100}))
    assert bench.alarms == {"failure:roof", "runaway:roof"}
    bench.expect((1, {"roof.power": 0}, {"roof.setpoint": 0}))
    assert (bench.alarms, bench.inputs.holds["roof"].setpoint) == ({"failure:roof"}, 0)
    bench.expect((14, {}, {"roof.setpoint": 300}))
    assert not bench.alarms


@pytest.mark.parametrize(("given", "alarms"), [(0, {"failure:tank"}), (400, set()), (330, set())])
def test_a_tank_whose_valve_stays_shut_is_planned_around(given, alarms):
    bench = Bench(wired_plant(more="tank.setpoint tank.power"), plan={"tank": 400})
    bench.expect((0, {"tank.power": given}, {"tank.setpoint": 400}))
    bench.run(12)
    assert bench.alarms == alarms
    assert ("tank" in bench.inputs.holds) == (bench.registers["boiler.setpoint"] >= 400) == bool(alarms)


def test_a_boiler_that_fires_against_an_operators_off_is_reported():
    bench = Bench(wired_plant(more="boiler.output"), plan={})
    assert "thermostat may still start it" in bench.send("boiler", "off")["reason"]
    bench.run(6)
    assert not bench.alarms
    bench.expect((1, {"boiler.output": 300}, {"boiler.setpoint": 0}))
    assert bench.alarms == {"runaway:boiler"}
    bench.poll(1, {"boiler.output": 0})
    assert not bench.alarms


def test_a_cloud_does_not_move_the_limit_of_a_curtailed_source():
    bench = sunny_bench()
    assert "roof.setpoint" not in bench.run(5, {"roof.power": 120})


def test_a_standing_alarm_keeps_its_start_and_tells_its_present_cause():
    bench = running_bench()
    bench.controller.set_alarm("broker", "no answer")
    bench.poll()
    bench.controller.set_alarm("broker", "wrong password")
    bench.poll()
    [alarm] = bench.controller.alarms
    assert (alarm.cause, alarm.since, bench.last.raised) == ("wrong password", bench.now - 60, ())
