"""What went wrong against plants that Stoker's own simulator did not resemble."""

import json
from dataclasses import replace

import numpy as np
import pytest

from stoker.controller.errors import InputError
from stoker.controller.forecast.foresight import Foresight
from stoker.controller.loop.controller import Controller
from stoker.controller.loop.saved_state import SavedState
from stoker.controller.plan import Shortfall
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR, MINUTE
from stoker.sim.backtest import backtest
from stoker.sim.closed_loop import ClosedLoop
from stoker.sim.faults import Fault
from stoker.sim.simulator import Settings, Simulator
from tests.support.bench import ABSENT, BATTERY, POINTS, Bench, scripted, wired_plant
from tests.support.plants import MONDAY, plant_of

ON, OFF = {"engine.run": 1}, {"engine.run": 0}
ROOF = {"type": "source", "bus": "power", "power": 600}
NO_METER = POINTS.replace("engine.output ", "")
POLL = 1 / 12  # five seconds, in minutes


class AlwaysOn:
    """A planner that wants the engine, whatever its minimum times."""

    def __init__(self, plant):
        self.plant = plant

    def plan(self, request):
        return scripted(request, self.plant, {"engine": 300})


class Site:
    """The bench's plant in the simulator, whose PLC stops the engine after 30 s without a heartbeat."""

    def __init__(self, points):
        self.plant = wired_plant(points=points, poll="10s", buses={"heat": {"dump": True}})
        self.simulator = Simulator(self.plant, {}, MONDAY, Settings(tick=5, watchdog=30))
        self.start(None)

    def start(self, saved):
        sight = Foresight(self.plant, {}, "perfect")
        self.controller = Controller(self.plant, sight.forecaster, self.simulator.now, saved, strict=True)
        self.loop = ClosedLoop(self.simulator, self.controller, sight, AlwaysOn(self.plant))

    def run(self, seconds):
        for _ in range(round(seconds / 10)):
            self.loop.poll()
            self.simulator.advance(self.simulator.now + 10)
        return self.simulator.starts["engine"]

    def pull_the_cable(self):
        self.simulator.inject(Fault("silent_device", "plc", self.simulator.now, self.simulator.now + 90))

    def lose_the_replies_after_that(self):
        self.pull_the_cable()
        self.simulator.inject(
            Fault("late_reply", "plc", self.simulator.now + 90, self.simulator.now + 300, 60)
        )

    def lose_the_sensors_too(self):
        self.pull_the_cable()
        for point in {"engine.running", "engine.output"} & self.plant.points.keys():
            self.simulator.inject(Fault("absent_sensor", point, self.simulator.now, self.simulator.now + 600))

    def kill_the_daemon(self):
        saved = SavedState.from_json(json.loads(json.dumps(self.controller.carried().as_json())))
        self.simulator.advance(self.simulator.now + 120)
        self.start(saved)


@pytest.mark.parametrize("points", [POINTS, NO_METER], ids=["contact and meter", "contact alone"])
@pytest.mark.parametrize(
    "mishap",
    [Site.pull_the_cable, Site.lose_the_replies_after_that, Site.lose_the_sensors_too, Site.kill_the_daemon],
)
def test_an_engine_that_its_plc_has_stopped_rests_for_min_down(mishap, points):
    site = Site(points)
    assert site.run(5 * MINUTE) == 1
    mishap(site)
    assert site.run(59 * MINUTE) == 1
    assert not site.simulator.truth()["engine.running"]
    assert site.run(8 * MINUTE) == 2
    assert not any(site.simulator.audit.counts().values())
    assert not site.controller.alarms


@pytest.mark.parametrize("points", [POINTS, NO_METER])
def test_a_plc_that_reboots_is_not_sent_its_start_again(points):
    bench = Bench(wired_plant(points=points, poll="5s"), plan={"engine": 300})
    for _ in range(5):
        bench.poll(POLL)
    bench.registers = dict.fromkeys(bench.registers, 0)
    assert bench.poll(POLL)["engine.run"] == 0
    bench.expect((59, {}, OFF), (2, {}, ON))


@pytest.mark.parametrize(("glitch", "plan"), [(0, {"engine": 300}), (1, {})])
def test_a_contact_that_is_wrong_for_one_poll_changes_nothing(glitch, plan):
    bench = Bench(wired_plant(points=NO_METER, poll="5s"), plan=plan)
    for _ in range(5):
        bench.poll(POLL)
    writes = [bench.poll(POLL, {"engine.running": glitch}), bench.poll(0.01)]
    writes += [bench.poll(POLL, {"engine.running": None}) for _ in range(5)]
    assert (any(writes), bench.alarms) == (False, set())


def test_a_contact_that_stays_open_is_a_stop():
    bench = Bench(wired_plant(points=NO_METER, poll="5s"), plan={"engine": 300})
    for _ in range(5):
        bench.poll(POLL)
    runs = [bench.poll(POLL, {"engine.running": 0}).get("engine.run") for _ in range(3)]
    assert (runs, bench.alarms) == ([None, None, 0], {"failure:engine"})


def test_a_chattering_fault_contact_is_one_fault_and_then_there_is_heat():
    bench = Bench(wired_plant({"engine": None}, more="boiler.fault", poll="5s"), plan={"boiler": 400})
    bench.poll()
    for contact in (1, 0, 1, 0, 0, 1, *[0] * 5):
        bench.poll(POLL, {"boiler.fault": contact})
    assert [alarm.name for decision in bench.log for alarm in decision.raised] == ["fault:boiler"]
    assert (bench.registers["boiler.setpoint"], bench.alarms) == (400, set())


@pytest.mark.parametrize("change", ["renamed", "count", "count, from a file without places"])
def test_an_off_follows_the_points_to_a_new_name(change):
    bench = Bench(plan={"engine": 300})
    bench.run(2)
    bench.send("engine", {"run": False, "for": "7d"})
    bench.poll(120)
    engine = {
        "type": "chp",
        "inputs": {"gas": [500, 1000]},
        "outputs": {"power": [200, 400], "heat": [250, 500]},
    }
    name, units = (
        ("chp", {"engine": None, "chp": engine})
        if change == "renamed"
        else ("engine_1", {"engine": {"count": 2}})
    )
    plant, saved = (
        wired_plant(units, points=POINTS.replace("engine.", f"{name}.")),
        bench.controller.carried(),
    )
    bench.plant, bench.answer = plant, {name: 300}
    bench.controller = Controller(
        plant, bench.forecaster, bench.now, replace(saved, places={}) if "without" in change else saved
    )
    bench.expect((5, {}, {f"{name}.run": 0}))
    assert list(bench.controller.overrides) == [name]
    assert bench.controller.carried().units[name].running_hours > 0


def test_two_engines_that_swap_names_swap_their_overrides():
    def plant(first, second):
        return wired_plant({"engine": {"count": 2}}, points=f"engine_{first}.run engine_{second}.run")

    bench = Bench(plant(1, 2), plan={})
    bench.send("engine_1", "off")
    bench.poll()
    bench.reload(plant(2, 1))
    assert list(bench.controller.overrides) == ["engine_2"]


@pytest.mark.parametrize(
    ("point", "value", "wanted"),
    [
        ("grid.export_limit", 0, OFF | {"roof.setpoint": 300}),
        ("engine.available", 0, OFF),
        ("engine.fault", 1, OFF),
    ],
)
def test_a_restriction_outlasts_its_point_and_a_restart(point, value, wanted):
    bench = Bench(wired_plant({"roof": ROOF}, more="roof.setpoint"), plan={})
    bench.run(2)
    bench.poll(1, {point: value})
    assert any(decision.save for decision in bench.log[-2:])
    bench.poll(1, {point: ABSENT})
    bench.restart()
    bench.answer = {"engine": 300} if "engine" in point else {}
    bench.expect((1, {}, wanted), (1, {}, wanted), (90, {}, wanted))
    bench.run(2, {point: None})
    assert {point: bench.registers[point] for point in wanted} != wanted


def test_a_second_controller_stands_by_while_the_heartbeat_counts():
    bench = Bench(plan={"engine": 300})
    for beat in range(500, 510):
        bench.poll(1, {"heartbeat": beat})
    assert not any(decision.writes for decision in bench.log)
    assert bench.controller.release() == {}
    assert "another controller" in bench.controller.alarms[0].cause
    assert not bench.run(3)
    bench.expect((2, {"heartbeat": None}, {"heartbeat": 2, "alarm": 0}))


@pytest.mark.parametrize("restarts", [False, True])
def test_a_battery_whose_level_freezes_near_empty_is_not_overcharged(restarts):
    battery = BATTERY | {"min_soc": 0.1, "max_soc": 0.9, "capacity": 100}
    bench = Bench(
        wired_plant({"battery": battery}, more="battery.setpoint battery.soc"),
        plan={"battery": -100, "grid": 400},
    )
    charged = 0.0
    for minute in range(120):
        if restarts and minute == 30:
            bench.restart()
        bench.poll(1, {"battery.soc": 0.12})
        charged -= bench.registers["battery.setpoint"] / 60
    assert 70 < charged <= 78 + 100 / 60 * restarts + 1e-6  # the minute of the restart is not seen
    assert "stuck:battery" in bench.alarms


def peak_after(readings):
    grid = {"max_import": None, "peak_charge": {"price": 100, "period": "year", "so_far": 500}}
    bench = Bench(wired_plant({"grid": grid}, more="grid.power", poll="5s"), plan={})
    for kw in [300] * 3 + readings + [300] * (200 - len(readings)):
        bench.poll(POLL, {"grid.power": kw + 1e-3 * len(bench.log) * (kw == 300)})
    return bench.controller.books.year.peaks["grid"]


@pytest.mark.parametrize("readings", [[32767], [21000], [32767] * 4])
def test_a_spike_of_the_grid_meter_sets_no_peak(readings):
    assert peak_after(readings) == 500


def test_a_true_new_peak_is_believed_from_its_second_reading():
    assert peak_after([5000] * 90) == pytest.approx(300 + 4700 * 89 / 180, rel=0.005)


@pytest.mark.parametrize("points", [POINTS, POINTS.replace("load.power ", "")], ids=["metered", "forecast"])
def test_a_grid_meter_with_its_sign_reversed_is_named_and_not_believed(points):
    plant = wired_plant({"battery": BATTERY}, points=points, more="grid.power battery.setpoint battery.soc")
    bench = Bench(plant, plan={"grid": 300})
    bench.poll(0, {"grid.power": -300, "grid.export_limit": 0})
    for _ in range(5):
        bench.poll(1, {"grid.power": bench.registers["battery.setpoint"] - 300})
    assert bench.alarms == {"sign:grid.power"}
    assert bench.registers["battery.setpoint"] == 0
    bench.run(4, {"grid.power": 300})
    assert not bench.alarms


def test_a_grid_meter_that_ignores_an_engines_start_is_frozen():
    bench = Bench(wired_plant(more="grid.power"), plan={})
    bench.run(20, {"grid.power": 300})
    assert not bench.alarms
    bench.send("engine", "250")
    bench.run(7)
    assert bench.alarms == {"stuck:grid.power"}
    bench.run(2, {"grid.power": 50})
    assert not bench.alarms


def forecast_bench():
    units = {"grid": {"buy": "price"}, "heating": {"power": "heat"}}
    bench = Bench(wired_plant(units, points="engine.run"), plan={}, series={"price": 0.1, "heat": 400})
    bench.poll()
    return bench


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("price", [85, 92, 110, 70], "per MWh"),
        ("heat", [0.4, 0.45, 0.5, 0.4], "in MW"),
        ("heat", [4e5] * 4, "in W"),
        ("heat", [400, -999, 400, 400], "missing value"),
    ],
)
def test_a_forecast_that_cannot_be_right_is_refused_and_the_old_one_stays(name, values, cause):
    bench = forecast_bench()
    with pytest.raises(InputError, match=cause):
        bench.controller.offer_forecast(name, Series.regular(MONDAY, HOUR, values), bench.now)
    bench.run(16)
    assert bench.alarms == {f"forecast refused:{name}"}
    assert (
        bench.inputs.profiles["grid"]["buy"][0],
        bench.inputs.profiles["heating"]["power"][0],
    ) == pytest.approx((0.1, 400))
    bench.controller.offer_forecast(
        name, Series.regular(MONDAY, HOUR, [{"price": 0.2, "heat": 300}[name]] * 4), bench.now
    )
    bench.poll()
    assert not bench.alarms


@pytest.mark.parametrize(
    "prices", [[0.1, 0.9, 4.0, 0.2], [3.0, 4.0, 4.0, 2.5], [-0.5, -0.4, 0, 0], [1e-5, 0, 0, 0]]
)
def test_true_extremes_of_the_price_get_through(prices):
    bench = forecast_bench()
    bench.controller.offer_forecast("price", Series.regular(MONDAY, HOUR, prices), bench.now)
    bench.poll()
    assert bench.inputs.profiles["grid"]["buy"][::4] == pytest.approx(prices)


def test_a_peak_in_the_plant_file_counts_once_the_clock_is_set():
    grid = {"peak_charge": {"price": 100, "period": "year", "so_far": 500}}
    bench = Bench(wired_plant({"grid": grid}), plan={}, start=1000.0)
    bench.run(2)
    bench.controller.clock_stepped(MONDAY - bench.now)
    bench.now = MONDAY
    bench.poll()
    assert bench.inputs.books.year.peaks == {"grid": 500}


@pytest.mark.parametrize(("away", "then"), [(5 * DAY, ON), (30 * MINUTE, OFF)])
def test_a_stop_that_nobody_saw_is_long_over_after_days(away, then):
    bench = Bench(plan={"engine": 300})
    bench.run(3)
    bench.now += away
    bench.restart()
    bench.registers["engine.run"] = 0
    bench.expect((1, {}, then), (3, {}, then))
    assert not bench.alarms


def test_a_surplus_that_the_plan_foresees_is_an_alarm():
    class Flooded(AlwaysOn):
        def plan(self, request):
            return replace(
                super().plan(request), shortfalls=(Shortfall("gas", 11278, "surplus has nowhere to go"),)
            )

    bench = Bench(plan=Flooded(wired_plant()))
    bench.poll()
    assert [alarm.cause for alarm in bench.controller.alarms] == [
        "the plan cannot balance 11278 kWh of gas: surplus has nowhere to go"
    ]


def test_a_load_that_wavers_about_one_engines_size_breaks_no_minimum_time():
    plant = plant_of(
        """
        gas: {type: supply, bus: gas, buy: 0.06}
        engine: {type: chp, count: 2, inputs: {gas: [385, 690]}, outputs: {power: [125, 250]}, min_up: 1h,
          min_down: 30min, start_cost: 8}
        load: {type: demand, bus: power, power: use}
    """,
        step="15min",
    )
    load = 250 + 20 * np.sin(np.arange(240) / 30) + np.random.default_rng(0).normal(0, 6, 240)
    result = backtest(plant, {"use": Series.regular(MONDAY, MINUTE, load)}, MONDAY, MONDAY + 3 * HOUR)
    assert not any(result.simulator.audit.counts().values())


def test_a_step_too_short_for_its_horizon_is_refused():
    with pytest.raises(ValueError, match="17,280 steps"):
        wired_plant(step="5s", horizon="24h")
    assert wired_plant(step="5s", horizon="24h", coarse={"after": "5min", "step": "15min"})


def test_a_plan_is_asked_for_again_when_its_answer_is_lost():
    bench = Bench()
    bench.run(17)
    assert len(bench.requests) == 2


def test_a_limit_is_kept_at_the_poll_that_asks_for_a_plan():
    bench = Bench(wired_plant({"battery": BATTERY}, more="battery.setpoint battery.soc"), plan={"grid": 300})
    bench.run(15)
    bench.answer = None
    assert bench.poll(1, {"load.power": 860})["battery.setpoint"] == 60
    assert bench.last.request


def test_a_stop_during_a_gap_in_the_polls_is_no_failure():
    bench = Bench(plan={"engine": 300})
    bench.run(3)
    bench.poll(10, {"engine.running": 0})
    assert (bench.registers["engine.run"], bench.alarms) == (0, set())


def test_a_machine_in_hand_is_counted_by_its_sensors_and_not_by_its_orders():
    bench = Bench(plan={})
    bench.run(31, {"engine.available": 0, "engine.running": 1, "engine.output": 350})
    state = bench.controller.carried().units["engine"]
    assert (state.running, state.today["starts"], state.running_hours) == (True, 1, pytest.approx(0.5))


def test_a_fault_of_any_kind_of_unit_stops_it():
    plant = wired_plant(
        {"battery": BATTERY}, more="battery.setpoint battery.soc battery.fault battery.available"
    )
    bench = Bench(plant, plan={"battery": 80, "grid": 220})
    for point, value, alarm in (
        ("battery.fault", 1, "fault:battery"),
        ("battery.available", 0, "hand:battery"),
    ):
        bench.expect((2, {}, {"battery.setpoint": 80}), (1, {point: value}, {"battery.setpoint": 0}))
        assert (bench.alarms, bench.inputs.holds["battery"].run) == ({alarm}, False)
        bench.poll(1, {point: None})


def test_a_boiler_is_not_stopped_for_the_moment_that_a_plan_takes():
    bench = Bench(wired_plant({"boiler": {"min_load": 0.3}, "engine": None}), plan={})
    bench.run(5, {"tank.soc": 0.0})
    bench.run(40)
    ordered = [decision.orders["boiler"].run for decision in bench.log]
    assert all(ordered[ordered.index(True) :])


def test_an_engine_that_is_found_running_after_a_long_silence_may_have_been_started_again():
    bench = Bench(plan={"engine": 300})
    bench.run(130)
    bench.poll(70)
    bench.answer = {}
    bench.expect((119, {}, ON), (1, {}, OFF))
    assert bench.controller.carried().units["engine"].today["starts"] == 2
