"""The interlock by itself: each invariant at its edge, and all of them against a dispatcher gone mad."""

from math import inf, isfinite, nan

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule

from stoker.controller.loop.orders import Authority, UnitWrites
from stoker.controller.loop.safety.interlock import Interlock, InterlockMemory, WriteRequest
from stoker.controller.loop.snapshot import Reading, SafeValue, Snapshot
from stoker.controller.timeline import HOUR, MINUTE, local_day
from tests.support.bench import BATTERY, POINTS, wired_plant
from tests.support.plants import MONDAY

ON, OFF = {"engine.setpoint": 300, "engine.run": 1}, {"engine.run": 0, "engine.setpoint": 0}
RUNS, RESTS = {"engine.running": 1, "engine.output": 300}, {"engine.running": 0, "engine.output": 0}
PUMP = {"type": "heat_pump", "inputs": {"power": 100}, "outputs": {"heat": 300}, "min_up": "30min"}
TANK = {"type": "tank", "bus": "heat", "capacity": 2000}
UNITS = {
    "battery": BATTERY | {"min_soc": 0.1, "max_soc": 0.9},
    "pump": PUMP,
    "engine": {"max_starts_per_day": 3},
}
MORE = "battery.setpoint battery.soc grid.power pump.setpoint pump.output"


class Gate:
    """An interlock with a clock. Readings count for one check only."""

    def __init__(self, units=None, points=POINTS, keys=None, more="", **options):
        self.plant = wired_plant(UNITS | (units or {}), points, f"{MORE} {more}", keys, **options)
        points = self.plant.points | dict.fromkeys(("engine.reset", "pump.reset"), self.plant.points["alarm"])
        self.plant = self.plant.model_copy(update={"points": points})
        self.interlock, self.now = Interlock(self.plant, InterlockMemory()), MONDAY

    def restart(self):
        self.interlock = Interlock(self.plant, self.interlock.memory)

    def check(self, values, readings=None, minutes=1.0, limit=False, run=..., age=0.0, **request):
        self.now += minutes * MINUTE
        units, others = {}, {}
        for point, value in values.items():
            name, _, key = point.rpartition(".")
            (others if key == "reset" or not name else units.setdefault(name, {}))[
                point if key == "reset" or not name else key
            ] = value
        authority = Authority.MINIMUM_TIME if limit else Authority.PLAN
        writes = {
            name: UnitWrites(
                keys, (bool(keys["run"]) if "run" in keys else None) if run is ... else run, authority
            )
            for name, keys in units.items()
        }
        readings = {point: Reading(value, self.now - age) for point, value in (readings or {}).items()}
        request = {"mode": "auto", "handing_back": False} | request
        self.passed = self.interlock.check(
            WriteRequest(writes, others, **request), Snapshot(self.now, readings)
        )
        return self.passed.values

    @property
    def why(self):
        return "; ".join(self.passed.blocked.values())


def running(minutes=10, **options):
    gate = Gate(**options)
    gate.check(OFF, RESTS)
    assert gate.check(ON, RESTS) == ON
    assert gate.check(ON, RUNS, minutes) == ON
    return gate


def resting(**options):
    gate = running(120, **options)
    assert gate.check(OFF, RUNS) == OFF
    return gate


@pytest.mark.parametrize("mode", ["shadow", "safe"])
def test_1_outside_auto_only_a_hand_back_is_written(mode):
    gate = Gate()
    assert gate.check(ON | {"heartbeat": 1, "alarm": 0}, mode=mode) == {}
    assert gate.why == f"no order is given in {mode} mode"
    wanted = {"boiler.setpoint": SafeValue(1000), "alarm": 1, "engine.reset": 1, "heartbeat": 1}
    passed = gate.check(wanted, mode=mode, handing_back=True)
    assert passed == {"boiler.setpoint": 1000} | ({"alarm": 1} if mode == "safe" else {})


@pytest.mark.parametrize(
    ("point", "value", "passes"),
    [
        *(("engine.setpoint", kw, True) for kw in (0, 199.99, 350, 350.01, 150)),
        *(("engine.setpoint", kw, False) for kw in (199.9, 350.1, nan, inf, -300, SafeValue(300))),
        *(("battery.setpoint", kw, abs(kw) <= 100) for kw in (-100, 100, -101, 101)),
        *(("pump.setpoint", kw, kw <= 255) for kw in (255, 256)),
        *(("engine.run", value, value == 1) for value in (1, 2, 0.5, -1)),
        *(("duo.mode", value, value < 3) for value in (1, 2, 3)),
        *(("duo.run", value, value < 2) for value in (1, 2)),
        *(("engine.setpoint_heat", kw, kw > 0) for kw in (0.5, 900, -0.5)),
        ("engine.output", 300, False),
        ("engine.mode", 1, False),
        ("ghost.run", 0, False),
    ],
)
def test_2_only_written_points_and_only_their_values(point, value, passes):
    modes = {bus: {"inputs": {"power": 50}, "outputs": {bus: 200}} for bus in ("heat", "cold")}
    region = {
        "region": True,
        "inputs": {"gas": [500, 500, 1000]},
        "outputs": {"power": [200, 200, 400], "heat": [0, 250, 500]},
    }
    keys = {
        "engine.setpoint": {"range": [0, 350], "safe": 150},
        "pump.setpoint": {"type": "int16", "scale": 255 / 32767},
    }
    units = {
        "duo": {"type": "heat_pump", "modes": modes},
        "engine": region,
        "pump": PUMP | {"outputs": {"heat": 255}},
    }
    gate = Gate(units, keys=keys, more="duo.mode duo.run engine.setpoint_heat")
    assert gate.check({point: value}, run=None) == ({point: value} if passes else {})
    assert gate.why == ("" if passes else f"{value:g} is no value for {point}")


def test_2_half_an_order_is_withheld_unless_it_is_a_stop():
    assert Gate().check(ON | {"engine.setpoint": nan}) == {}
    gate = running()
    assert gate.check({"engine.run": 0, "engine.setpoint": nan}, kept_off=["engine"]) == OFF
    assert gate.why == "nan is no value for engine.setpoint"
    gate = Gate()
    assert gate.check(OFF | {"engine.setpoint": nan}) == {"engine.run": 0}
    assert gate.passed.blocked == {"engine": "nan is no value for engine.setpoint"}
    assert (gate.check(OFF), gate.passed.blocked) == (OFF, {})
    assert gate.check({"engine.run": 0, "engine.setpoint": nan}, run=False) == {"engine.run": 0}
    gate = running()
    gate.check({"engine.run": 0, "engine.setpoint": nan}, RUNS)
    assert gate.why == "nan is no value for engine.setpoint; its minimum run is not over"
    assert Gate().check({"heartbeat": nan, "tank": 1, "boiler.reset": 1, "alarm": 1}) == {"alarm": 1}


def test_2_a_stop_carries_no_setpoint_but_a_safe_value_may():
    gate, wanted = Gate(keys={"engine.setpoint": {"safe": 300}}), OFF | {"engine.setpoint": 300}
    assert (gate.check(wanted), gate.why) == (OFF, "a stop carries no setpoint")
    assert (gate.check(wanted, handing_back=True), gate.why) == (wanted, "")


@pytest.mark.parametrize("handing_back", [False, True])
@pytest.mark.parametrize(
    ("readings", "kept_off"), [({"engine.fault": 7}, ()), ({"engine.available": 0}, ()), ({}, ("engine",))]
)
def test_3_an_inhibited_machine_gets_0_even_inside_min_up(readings, kept_off, handing_back):
    gate = running()
    assert gate.check(ON, RUNS | readings, kept_off=kept_off, handing_back=handing_back) == OFF
    assert (gate.why, gate.passed.units["engine"].run) == (
        "it is faulted, locked out, in hand or set off",
        False,
    )
    gate.restart()
    assert gate.check(ON, {"engine.fault": None, "engine.available": -1}, 90, kept_off=kept_off) == OFF
    assert (gate.check(OFF | {"engine.reset": 1}, kept_off=kept_off), gate.why) == (
        OFF | {"engine.reset": 1},
        "",
    )
    assert gate.check(ON, {"engine.fault": 0, "engine.available": 1}) == ON


def test_3_a_store_that_is_set_off_has_no_run_state():
    gate = Gate()
    assert gate.check({"battery.setpoint": -50}, kept_off=["battery"]) == {"battery.setpoint": 0}
    assert gate.passed.units["battery"].run is None


def test_4_minimum_times_hold_to_the_second_and_across_a_restart():
    gate = running(120 - 2 / 60)
    gate.restart()
    assert (gate.check(OFF, RUNS, 0), gate.why) == ({}, "its minimum run is not over")
    assert gate.check(OFF, RUNS, 1 / 60) == OFF
    gate.restart()
    assert (gate.check(ON, RESTS, 60 - 2 / 60), gate.why) == (OFF, "its minimum rest is not over")
    assert gate.check(ON, RESTS, 1 / 60) == ON


def test_4_the_run_point_decides_whatever_the_order_calls_itself():
    gate = running()
    assert gate.check(OFF, RUNS, run=True) == {}
    assert gate.why == "its minimum run is not over"


def test_4_a_machine_with_no_run_point_is_switched_by_its_setpoint():
    gate = Gate()
    gate.check({"pump.setpoint": 0})
    gate.check({"pump.setpoint": 200})
    assert gate.check({"pump.setpoint": 0}) == {}
    assert gate.check({"pump.setpoint": 0}, run=True) == {"pump.setpoint": 0}


@pytest.mark.parametrize("why", [{"out_of_service": ["engine"]}, {"handing_back": True}])
def test_4_a_failure_or_a_hand_back_may_stop_early_and_the_rest_counts(why):
    gate = running()
    assert gate.check(OFF, RUNS, **why) == OFF
    assert gate.check(ON, RESTS, 58, out_of_service=["engine"]) == OFF
    assert gate.check(ON, RESTS, 2) == ON


def test_4_a_run_that_a_safe_value_began_has_no_minimum_and_is_no_start():
    gate = resting(units={"engine": {"max_starts_per_day": 2}})
    assert gate.check(ON, RESTS, handing_back=True) == ON
    assert gate.check(OFF, RUNS) == OFF
    assert gate.check(ON, RESTS, 61) == ON


@pytest.mark.parametrize(
    ("readings", "options", "stops"),
    [
        ({}, {}, False),
        ({"tank.soc": 0.92}, {}, False),
        ({"tank.soc": 0.93}, {}, True),  # 1,800 kW of machines would fill it within five minutes
        ({"tank.soc": 0.5}, {"poll": "1h"}, True),
        ({"tank.soc": None}, {}, True),
        ({"tank.soc": 1.0}, {"buses": {"heat": {"dump": True}}}, False),
        ({}, {"more": "tank.setpoint"}, True),
        ({}, {"units": {"tank": {"max_charge": 1000}}}, True),
        ({"grid.power": 0}, {}, False),
        ({"grid.power": -1}, {}, True),
        ({"grid.export_limit": 100}, {}, True),
        ({"grid.power": None}, {}, True),
        ({"grid.power": None}, {"units": {"grid": {"max_export": None}}}, False),
        ({"grid.power": 600}, {"units": {"grid": {"sell": None, "max_export": None}}}, False),
        ({}, {"units": {"grid": {"sell": None, "max_export": None}}}, True),
        ({"grid.connected": 0}, {}, True),
        ({}, {"units": {"grid": {"max_export": "limit"}}}, True),
        ({}, {"units": {"grid": {"max_daily_import": 900}}}, False),
        ({}, {"units": {"gas": {"max_daily_import": 900}}}, True),
        ({}, {"units": {"roof": {"type": "source", "bus": "power", "power": 5}}}, True),
        ({}, {"units": {"gas": {"max_import": "limit"}}}, True),
        ({}, {"units": {"gas": {"max_export": "limit", "sell": 0.01}}}, False),
        ({}, {"units": {"grid": {"max_export": {"table": [{"value": 9000}]}, "sell": 0.1}}}, True),
        ({"grid.power": 0}, {"units": {"spare": {"type": "grid", "bus": "power", "buy": 1}}}, False),
        ({"grid.power": -0.5}, {"units": {"spare": {"type": "grid", "bus": "power", "buy": 1}}}, True),
        ({"grid.power": 499.5, "grid.connected": 0}, {}, True),
        ({"tank.soc": 0.95, "more.soc": 0.95}, {"units": {"more": TANK}, "more": "more.soc"}, False),
        ({"tank.soc": 0.9}, {"units": {"tank": {"max_charge": 5000, "taper": {"charge_from": 0.5}}}}, True),
        ({}, {"units": {"grid": {"max_export": {"series": "limit", "offset": 9000}}}}, True),
        ({}, {"units": {"waste": {"type": "source", "bus": "gas", "power": 5}}}, False),
    ],
)
def test_4_a_stop_for_a_limit_passes_unless_the_readings_show_room(readings, options, stops):
    gate = running(**options)
    usual = RUNS | {"tank.soc": 0.5, "grid.power": 300}
    assert gate.check(OFF, usual | readings) == {}
    assert gate.check(OFF, usual | readings, limit=True) == (OFF if stops else {})


@pytest.mark.parametrize(("kw", "starts"), [(300, False), (301, True)])
def test_4_a_start_for_a_limit_likewise_and_never_for_heat(kw, starts):
    gate = resting(units={"gas": {"sell": 0.01}})
    assert gate.check(ON, RESTS | {"grid.power": kw, "tank.soc": 0.0}, limit=True) == (ON if starts else OFF)


def test_4_the_network_operators_import_limit_counts_and_a_lack_of_cooling_does_not():
    gate = resting(units={"gas": {"sell": 0.01}})
    assert gate.check(ON, RESTS | {"grid.power": 300, "grid.import_limit": 799}, limit=True) == ON
    chiller = {"type": "chiller", "inputs": {"gas": 1}, "outputs": {"cold": 0.5}, "min_down": "1h"}
    gate = Gate({"chiller": chiller, "gas": {"sell": 0.01}}, more="chiller.setpoint")
    kws = [gate.check({"chiller.setpoint": kw}, limit=True)["chiller.setpoint"] for kw in (0.5, 0, 0.5)]
    assert kws == [0.5, 0, 0]


@pytest.mark.parametrize(("lowest", "passed"), [(16, ON), (17, OFF)])
def test_4_an_engine_that_may_idle_is_not_taken_to_have_stopped(lowest, passed):
    gate = running(units={"engine": {"outputs": {"power": [lowest, 400], "heat": [250, 500]}}})
    assert gate.check(ON, RESTS) == passed


def test_4_a_run_that_was_found_is_watched_like_any_other():
    gate = resting()
    assert gate.check(ON, RUNS, 10) == ON
    assert gate.check(ON, RESTS) == OFF
    assert gate.check(ON, RUNS) == ON  # that stop was not Stoker's, so the plant may undo it at once


def test_4_a_stop_that_the_sensors_show_begins_the_rest():
    gate = running()
    assert (gate.check(ON, RESTS), gate.why) == (OFF, "its minimum rest is not over")
    assert gate.check(ON, RESTS, 58) == OFF
    assert gate.check(ON, RESTS, 1) == ON


@pytest.mark.parametrize("point", RESTS)
def test_4_one_sensor_must_show_that_stop_for_over_a_minute(point):
    gate = running()
    assert [gate.check(ON, {point: 0}) for _ in range(2)] == [ON, ON]
    gate.check(ON, {point: RUNS[point]})
    assert [gate.check(ON, {point: 0}) for _ in range(3)] == [ON, ON, OFF]


@pytest.mark.parametrize(
    ("readings", "age", "passed"),
    [
        ({"engine.output": 8}, 0, OFF),
        ({"engine.output": 9}, 0, ON),
        ({"engine.running": 1}, 0, ON),
        ({}, 180, OFF),
        ({}, 181, ON),
    ],
)
def test_4_either_sensor_shows_a_run_and_old_readings_show_nothing(readings, age, passed):
    assert running().check(ON, RESTS | readings, age=age) == passed


def test_4_a_thermostat_may_rest_its_machine_and_one_at_rest_may_be_stopped():
    gate = Gate({"pump": PUMP | {"min_load": 0.5, "min_down": "30min"}})
    gate.check({"pump.setpoint": 200}, {"pump.output": 0})
    gate.check({"pump.setpoint": 200}, {"pump.output": 200})
    assert all(gate.check({"pump.setpoint": 200}, {"pump.output": 0})["pump.setpoint"] for _ in range(5))
    assert gate.check({"pump.setpoint": 0}, {"pump.output": 0}) == {"pump.setpoint": 0}
    assert [gate.check({"pump.setpoint": 200}, minutes=m)["pump.setpoint"] for m in (23, 1)] == [0, 200]


def test_4_a_machine_that_is_found_running_may_be_kept_running_but_not_while_it_stops():
    gate = resting()
    assert gate.check(ON, RUNS, 4) == OFF
    assert gate.check(OFF, RUNS, 0.5) == OFF
    assert gate.check(ON, RUNS, 0.5) == ON
    assert gate.check(OFF, RUNS) == OFF
    gate = running()
    gate.check(OFF, RUNS, handing_back=True)
    assert gate.check(ON, RUNS) == ON


@pytest.mark.parametrize(("readings", "may_stop"), [({}, True), (RUNS, True), (RESTS, False)])
def test_4_with_no_memory_only_a_start_that_is_seen_counts(readings, may_stop):
    gate = Gate()
    gate.check(ON, readings)
    assert gate.check(OFF) == (OFF if may_stop else {})


def test_5_starts_are_counted_by_the_sites_day_whatever_the_authority():
    gate = Gate({"engine": {"min_up": "0s", "min_down": "0s", "max_starts_per_day": 2}})
    for _ in range(2):
        assert [gate.check(OFF, RESTS), gate.check(ON, RESTS), gate.check(ON, RUNS)] == [OFF, ON, ON]
    assert gate.check(ON, RESTS) == OFF
    assert gate.check(ON, RUNS) == ON  # the plant has started it
    gate.check(OFF, RUNS)
    gate.restart()
    assert (gate.check(ON, RESTS, limit=True), gate.why) == (OFF, "it has reached max_starts_per_day")
    assert gate.check(ON, RESTS, handing_back=True) == OFF
    assert gate.check(ON, RESTS, (MONDAY + 24 * HOUR - gate.now) / MINUTE - 1) == OFF
    assert [gate.check(values, RESTS) for values in (ON, OFF, ON, OFF, ON)] == [ON, OFF, ON, OFF, OFF]


@pytest.mark.parametrize(
    ("soc", "kw", "why"),
    [
        (0.9, -1, "max_soc"),
        (0.899, -100, ""),
        (0.9, 100, ""),
        (0.1, 0.5, "min_soc"),
        (0.101, 100, ""),
        (0.1, -100, ""),
        (None, 100, ""),
        (0.1, 0.01, ""),
    ],
)
def test_6_a_store_is_not_driven_past_its_levels(soc, kw, why):
    gate = Gate()
    assert gate.check({"battery.setpoint": kw}, {"battery.soc": soc}) == {
        "battery.setpoint": 0 if why else kw
    }
    assert gate.why == (why and f"it is at its {why}")


@pytest.mark.parametrize(("kw", "passed"), [(-3.62, -3.62), (-3.63, 0)])
def test_6_a_full_store_may_have_its_losses_made_up(kw, passed):
    gate = Gate({"battery": UNITS["battery"] | {"loss_per_hour": 0.01}})
    assert gate.check({"battery.setpoint": kw}, {"battery.soc": 0.9}) == {"battery.setpoint": passed}


@pytest.mark.parametrize(
    ("power", "point", "before", "after", "passes"),
    [
        (-512, "engine.setpoint", 300, 301, False),
        (-511, "engine.setpoint", 300, 301, True),
        (-512, "engine.setpoint", 300, 300.005, True),
        (-512, "engine.setpoint", 300, 250, True),
        (-512, "pump.setpoint", 100, 200, True),
        (-512, "boiler.setpoint", 100, 200, True),
        (-512, "battery.setpoint", -50, 10, False),
        (-512, "battery.setpoint", -50, -10, True),
        (-512, "battery.setpoint", 0, 0.5, False),
        (-512, "battery.setpoint", 0.6, 0.5, True),
        (-512, "roof.setpoint", 100, 200, False),
        (818, "pump.setpoint", 100, 200, False),
        (817, "pump.setpoint", 100, 200, True),
        (818, "battery.setpoint", -10, -50, False),
        (818, "battery.setpoint", 10, 50, True),
        (818, "engine.setpoint", 300, 400, True),
        (818, "washer.setpoint", 1, 2, False),
        (-512, "washer.setpoint", 1, 2, True),
    ],
)
def test_7_no_setpoint_rises_against_a_lasting_overload(power, point, before, after, passes):
    gate = Gate({"roof": {"type": "source", "bus": "power", "power": 500}}, more="roof.setpoint")
    if point == "washer.setpoint":  # a load with a setpoint, as a new kind of unit may be
        load = gate.plant.machines["load"].model_copy()
        vars(load)["setpoint_range"] = lambda: (0, 5)
        gate.plant.machines["washer"], gate.plant.points[point] = load, gate.plant.points["roof.setpoint"]
        gate.restart()
    gate.check({point: before}, {"grid.power": power})
    assert gate.check({point: after}, {"grid.power": power}, 5) == ({point: after} if passes else {})
    assert gate.why == ("" if passes else "its setpoint may not rise while grid is over its limit")


def test_7_the_first_reading_over_a_limit_leaves_the_dispatcher_free():
    gate, over = Gate(), {"grid.power": -100, "grid.export_limit": 0}
    steps = [
        (300, 1, {}),
        (310, 1, over),
        (320, 0, over),
        (330, 6, over),
        (340, 1, over),
        (350, 1, {"grid.power": 0}),
    ]
    passed = [bool(gate.check({"engine.setpoint": kw}, readings, minutes)) for kw, minutes, readings in steps]
    assert passed == [True, True, True, True, False, True]


def test_8_run_comes_last_at_a_start_and_first_at_a_stop_and_the_heartbeat_after_all():
    gate = Gate()
    wanted = {"heartbeat": 5, "alarm": 0, "engine.run": 1, "engine.setpoint": 300}
    assert list(gate.check(wanted)) == ["engine.setpoint", "engine.run", "alarm", "heartbeat"]
    assert list(gate.check({"heartbeat": 6, "pump.reset": 1})) == ["pump.reset", "heartbeat"]
    assert list(gate.check({"engine.setpoint": 0, "engine.run": 0})) == ["engine.run", "engine.setpoint"]


KW = st.sampled_from([0, 0, 50, -50, 100, 250, 300, 400, 5000, nan, inf])
READINGS = st.fixed_dictionaries(
    {},
    optional={
        "engine.fault": st.sampled_from([0, 0, 0, 1]),
        "engine.available": st.sampled_from([1, 1, 1, 0]),
        "battery.soc": st.sampled_from([0.05, 0.1, 0.5, 0.9, 1.0]),
        "tank.soc": st.sampled_from([0.2, 1.0]),
        "grid.power": st.sampled_from([-600, 100, 100, 900]),
    },
)
RANGES = {
    "engine.setpoint": (200, 400),
    "engine.run": (1, 1),
    "battery.setpoint": (-100, 100),
    "pump.setpoint": (0, 300),
}


class MadDispatcher(RuleBasedStateMachine):
    """Proposes anything. The invariants are judged on the registers, by a model that shares no code."""

    def __init__(self):
        super().__init__()
        self.gate = Gate({"pump": PUMP | {"min_up": "0s"}})
        self.registers = self.gate.check(dict.fromkeys(RANGES, 0))
        self.contacts, self.switched_at, self.starts = {"engine.fault": 0, "engine.available": 1}, -inf, {}
        self.last_power, self.is_remembered = None, True

    @rule()
    def restart(self):
        self.gate.restart()
        self.last_power, self.is_remembered = None, False

    @rule(
        values=st.fixed_dictionaries(
            {point: st.sampled_from([0, 1, 1, 2]) if "run" in point else KW for point in RANGES}
        ),
        readings=READINGS,
        minutes=st.sampled_from([1, 1, 30, 61, 121]),
        limit=st.booleans(),
        mode=st.sampled_from(["auto"] * 6 + ["safe", "shadow"]),
        handing_back=st.sampled_from([False] * 7 + [True]),
        kept_off=st.sampled_from([(), (), (), (), ("engine",), ("battery",)]),
    )
    def poll(self, values, readings, minutes, limit, mode, handing_back, kept_off):
        self.contacts |= {point: value for point, value in readings.items() if point in self.contacts}
        options = {"mode": mode, "handing_back": handing_back, "kept_off": kept_off}
        passed = self.gate.check({"heartbeat": 1} | values, readings, minutes, limit, **options)
        barred = {*kept_off, *["engine"] * (self.contacts != {"engine.fault": 0, "engine.available": 1})}
        assert mode == "auto" or handing_back or not passed  # 1
        assert ("heartbeat" in passed) == (mode == "auto" and not handing_back)  # 8
        assert "heartbeat" not in list(passed)[:-1]
        passed = {point: value for point, value in passed.items() if point != "heartbeat"}
        for point, value in passed.items():
            assert isfinite(value) and (value == 0 or RANGES[point][0] <= value <= RANGES[point][1])  # 2
            assert not (value and point.partition(".")[0] in barred)  # 3
            assert value == values[point] or self.gate.why
        if "engine.run" in passed:
            self.judge_switch(passed, readings, limit, handing_back, "engine" in barred)
        soc, battery = readings.get("battery.soc", 0.5), passed.get("battery.setpoint", 0)
        assert not (soc >= 0.9 and battery < 0) and not (soc <= 0.1 and battery > 0)  # 6
        self.judge_overload(passed, readings.get("grid.power") if minutes == 1 else None)
        self.last_power = readings.get("grid.power")
        self.registers |= passed

    def judge_switch(self, passed, readings, limit, handing_back, is_barred):
        run, now, order = (
            passed["engine.run"],
            self.gate.now,
            [point for point in passed if "engine" in point],
        )
        assert order[-1 if run else 0] == "engine.run"  # 8
        if run == self.registers["engine.run"]:
            return
        has_room = readings.get("grid.power") == 100 and readings.get("tank.soc") == 0.2 and not run
        is_early = now - self.switched_at < (HOUR if run else 2 * HOUR) - 1
        assert not is_early or handing_back or is_barred or (limit and not has_room)  # 4
        self.switched_at, day = -inf if run and handing_back else now, local_day(now, "Europe/Berlin")
        self.starts[day] = self.starts.get(day, 0) + (run and not handing_back)
        assert self.starts[day] <= 3  # 5

    def judge_overload(self, passed, power):
        rises = {"engine.setpoint": -600, "pump.setpoint": 900}
        for point in (point for point in rises if power == self.last_power == rises[point]):
            assert passed.get(point, 0) <= self.registers[point] or not self.is_remembered  # 7


TestMadDispatcher = MadDispatcher.TestCase
TestMadDispatcher.settings = settings(
    max_examples=40, stateful_step_count=40, derandomize=True, deadline=None, database=None
)
