"""Machines and batteries that give less than they are asked."""

from pytest import approx

from stoker.controller.plant.units.converter import MAX_LOAD
from tests.support.bench import BATTERY, POINTS, Bench, wired_plant


class WeakBench(Bench):
    """`response` turns the setpoint of the unit `name` into what it gives."""

    def __init__(self, plant, plan, name, response):
        super().__init__(plant, plan)
        self.name, self.response = name, response

    def _read(self, point):
        value = super()._read(point)
        return self.response(value) if point in (f"{self.name}.output", f"{self.name}.power") else value

    def planned(self, key):
        values = self.inputs.profiles[self.name].get(key)
        return None if values is None else approx(values[0], rel=1e-3)

    def ever_raised(self):
        return {alarm.name for decision in self.log for alarm in decision.raised}


def engine(response, **options):
    return WeakBench(wired_plant(**options), {"engine": 400}, "engine", response)


def battery(kw, response):
    """Large, so that its level stays where the test puts it."""
    plant = wired_plant(
        {"battery": BATTERY | {"capacity": 1e5}}, more="battery.soc battery.power battery.setpoint"
    )
    return WeakBench(plant, {"battery": kw, "grid": 300 - kw}, "battery", response)


def test_an_engine_that_tops_out_runs_on_and_is_planned_at_what_it_gives():
    bench = engine(lambda kw: min(kw, 352))
    bench.expect((10, {}, {"engine.setpoint": 400}), (5, {}, {"engine.setpoint": 352, "alarm": 1}))
    assert bench.planned(MAX_LOAD) == 0.88
    assert "gives at most 88 %" in bench.controller.alarms[0].cause
    bench.restart()
    bench.expect((1, {}, {"engine.run": 1, "engine.setpoint": 352}))
    assert bench.alarms == bench.ever_raised() == {"setpoint:engine"}


def test_it_is_tried_higher_later_and_ever_more_seldom():
    bench = engine(lambda kw: min(kw, 340))
    bench.run(13 * 60)
    setpoints = [decision.orders["engine"].setpoint for decision in bench.log]
    trials = [
        (bench.log[n].time - bench.log[0].time) / 3600
        for n in range(20, len(setpoints))
        if setpoints[n] > setpoints[n - 1] + 1
    ]
    assert trials == approx([4.2, 12.4], abs=0.1)
    assert bench.ever_raised() == {"setpoint:engine"}


def test_an_engine_that_has_recovered_gets_its_full_load_back():
    bench = engine(lambda kw: min(kw, 300))
    bench.run(20)
    bench.response = lambda kw: kw
    bench.expect((220, {}, {"engine.setpoint": 300}), (20, {}, {"engine.setpoint": 400, "alarm": 0}))
    assert bench.planned(MAX_LOAD) is None


def test_a_reset_ends_a_derating_at_once():
    bench = engine(lambda kw: min(kw, 300))
    bench.run(20)
    bench.send("engine", "reset")
    bench.expect((1, {}, {"engine.setpoint": 400}))


def test_an_engine_that_gives_a_share_of_any_setpoint_is_not_turned_down_step_by_step():
    bench = engine(lambda kw: 0.9 * kw)
    bench.expect((120, {}, {"engine.setpoint": 400}))
    assert bench.planned(MAX_LOAD) == 0.9
    bench.answer = {"engine": 270}
    bench.expect((20, {}, {"engine.setpoint": 300}))


def test_an_engine_far_below_its_minimum_has_failed():
    bench = engine(lambda kw: min(kw, 100))
    bench.expect((125, {}, {"engine.run": 0}))
    assert "failure:engine" in bench.alarms


def test_an_on_off_engine_is_planned_at_what_it_gives():
    bench = engine(
        lambda kw: 350 * bench.registers.get("engine.run", 0), points=POINTS.replace("engine.setpoint", "")
    )
    bench.expect((20, {}, {"engine.run": 1}))
    assert bench.planned(MAX_LOAD) == 0.875
    assert bench.ever_raised() == {"setpoint:engine"}


def test_a_derating_never_caps_a_boilers_setpoint():
    plant = wired_plant({"heating": {"power": 900}}, more="boiler.output")
    bench = WeakBench(plant, {"boiler": 1000}, "boiler", lambda kw: min(kw, 800))
    bench.expect((20, {}, {"boiler.setpoint": 1000}))
    assert bench.planned(MAX_LOAD) == 0.8


def test_a_battery_with_half_its_discharge_keeps_its_whole_charge():
    bench = battery(100, lambda kw: min(kw, 50))
    bench.expect((20, {}, {"battery.setpoint": 50}))
    assert (bench.planned("max_discharge"), bench.planned("max_charge")) == (50, None)
    bench.answer = {"battery": -100, "grid": 400}
    bench.expect((60, {}, {"battery.setpoint": -100}))
    assert bench.ever_raised() == {"setpoint:battery"}


def test_a_battery_that_gives_half_of_any_setpoint_is_planned_at_half():
    bench = battery(100, lambda kw: kw / 2)
    bench.expect((120, {}, {"battery.setpoint": 100}))
    assert bench.planned("max_discharge") == 50
    assert bench.ever_raised() == {"setpoint:battery"}


def test_a_battery_that_takes_no_charge_above_92_percent_still_discharges():
    bench = battery(-100, lambda kw: max(kw, 0))
    bench.poll(1, {"battery.soc": 0.92})
    bench.run(20)
    assert bench.registers["battery.setpoint"] == approx(0, abs=1e-6)
    assert bench.planned("max_soc") == 0.92
    assert "takes no charge above 92 %" in bench.controller.alarms[0].cause
    bench.answer = {"battery": 100, "grid": 200}
    bench.expect((20, {}, {"battery.setpoint": 100}))


def test_a_slow_charge_near_the_top_does_not_hold_lower_down():
    bench = battery(-100, lambda kw: max(kw, -30))
    bench.poll(1, {"battery.soc": 0.85})
    bench.expect((20, {}, {"battery.setpoint": -30}))
    bench.response = lambda kw: kw
    bench.expect((1, {"battery.soc": 0.75}, {"battery.setpoint": -100}))
