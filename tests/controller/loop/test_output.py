"""The output stage and the safe values by themselves."""

from math import copysign, inf

import pytest
from pydantic import TypeAdapter

from stoker.controller.loop.orders import ANYTHING, NOTHING_ELSE, Authority, Order, UnitWrites
from stoker.controller.loop.safety.handback import Caps, as_order, hand_back
from stoker.controller.loop.safety.output import OutputStage, as_writes
from stoker.controller.loop.snapshot import Quality, Reading, SafeValue, Snapshot
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.plant import Plant
from tests.support.bench import BATTERY, wired_plant

KW = "engine.setpoint"
SLOW = {"deadband": 10, "min_interval": "1min"}
MODES = {bus: {"inputs": {"power": 50}, "outputs": {bus: 200}} for bus in ("heat", "cold")}
REGION = {
    "region": True,
    "inputs": {"gas": [500, 500, 1000]},
    "outputs": {"power": [200, 200, 400], "heat": [0, 250, 500]},
}


def with_point(plant, name, *targets, **keys):
    point = TypeAdapter(Plant.model_fields["points"].annotation).validate_python(
        {name: list(targets) or keys}
    )
    return plant.model_copy(update={"points": plant.points | point})


def released():
    return with_point(wired_plant(), KW, bacnet="bms", object="analog-value:1", priority=12, safe="release")


class Output:
    def __init__(self, plant=None, holds_orders=False, beat=0, **keys):
        self.stage, self.now = OutputStage(plant or wired_plant(keys={KW: keys}), holds_orders, beat), 0.0

    def write(self, values, seconds=0.0, tolerates=ANYTHING, in_control=True):
        self.now += seconds
        return self.stage.write(self.now, values, {"engine": Order(tolerates=tolerates)}, in_control)

    def check(self, held=None, errors=None, seconds=5.0, age=0.0):
        self.now += seconds
        readings = {point: Reading(value, self.now - age) for point, value in (held or {}).items()}
        return self.stage.check(Snapshot(self.now, readings, errors or {}))


@pytest.mark.parametrize(
    ("kw", "seconds", "tolerates", "is_sent"),
    [
        (310, 60, ANYTHING, True),
        (290, 60, ANYTHING, True),
        (309, 60, ANYTHING, False),
        (310, 59, ANYTHING, False),
        (301, 1, NOTHING_ELSE, True),
        (300, 1, NOTHING_ELSE, False),
        (300.2, 1, NOTHING_ELSE, False),
        (301, 1, (300, 300), False),
        (301, 1, (301, inf), True),
        (299, 1, (-inf, 299), True),
    ],
)
def test_what_is_news(kw, seconds, tolerates, is_sent):
    output = Output(**SLOW, type="uint16")
    output.write({KW: 300}, 1000)
    assert output.write({KW: kw}, seconds, tolerates) == ({KW: kw} if is_sent else {})


def test_a_0_and_a_safe_value_do_not_wait_for_the_deadband():
    output = Output(deadband=1000)
    output.write({KW: 5})
    assert [output.write({KW: kw}, 1) for kw in (1, 0)] == [{}, {KW: 0}]
    assert [output.write({KW: kw}, 1, in_control=False) for kw in (0, 0, 3)] == [{KW: 0}, {}, {KW: 3}]


@pytest.mark.parametrize(
    ("point", "tolerates", "is_sent"),
    [
        *(
            (point, (0, inf), point != "engine.setpoint_heat")
            for point in ("engine.run", "engine.mode", "engine.setpoint_heat")
        ),
        *((point, NOTHING_ELSE, True) for point in ("engine.run", "engine.setpoint_heat")),
        ("engine.run", ANYTHING, False),
        ("alarm", ANYTHING, True),
    ],
)
def test_a_switch_goes_with_an_urgent_setpoint(point, tolerates, is_sent):
    output = Output(
        wired_plant({"engine": REGION}, more="engine.mode engine.setpoint_heat", keys={point: SLOW})
    )
    output.write({point: 0})
    assert bool(output.write({point: 1}, 1, tolerates)) is is_sent


def test_releasing_a_point_differs_from_writing_0_to_it():
    for plant, sent in (
        (released(), [True, True, False, True]),
        (wired_plant(), [True, False, False, False]),
    ):
        output = Output(plant)
        values = (0.0, SafeValue(0), SafeValue(0), 0.0)
        assert [bool(output.write({KW: value}, 1, in_control=False)) for value in values] == sent


def test_a_value_that_does_not_hold_is_tried_three_times_and_then_each_minute():
    output, tries = Output(), []
    output.write({KW: 300})
    for _ in range(15):
        status = output.check({KW: 7})
        tries.append((bool(output.write({KW: 300})), bool(status.stuck)))
    assert tries == [(True, False)] * 2 + [(False, True)] * 11 + [(True, True), (False, True)]
    assert (status.stuck, status.unreachable) == ({KW: "300 was written, but it reads 7"}, set())
    assert output.check({KW: 300}).stuck == {}
    assert [bool(output.check({KW: 7}).stuck or not output.write({KW: 300})) for _ in range(3)] == [
        False,
        False,
        True,
    ]


def test_one_miss_is_counted_once_however_often_it_is_read():
    output = Output()
    output.write({KW: 300})
    assert not any(output.check({KW: 7}).stuck for _ in range(5))


@pytest.mark.parametrize(("error", "cause"), [("no reply", "no reply"), ("", "the write failed")])
def test_a_write_that_never_arrived_is_repeated_at_every_poll(error, cause):
    output = Output()
    output.write({KW: 300})
    for _ in range(6):
        status = output.check({KW: 300}, {KW: error})
        assert output.write({KW: 300}) == {KW: 300}
    assert (status.stuck, status.unreachable, status.in_control) == ({KW: cause}, {"engine"}, True)


def test_a_start_that_does_not_hold_puts_its_machine_out_of_reach():
    output = Output()
    for _ in range(3):
        output.write({"engine.run": 1})
        status = output.check({"engine.run": 0})
    assert status.unreachable == {"engine"}


@pytest.mark.parametrize(
    ("value", "seconds", "age", "is_repeated"),
    [
        (7, 5, 0, True),
        (300.00001, 5, 0, False),
        (7, 5, 5, False),
        (7, 5, -60, True),
        (7, 5, -61, False),
        (None, 5, 0, False),
        (7, 0, -1, False),
    ],
)
def test_only_a_reading_from_after_the_write_judges_it(value, seconds, age, is_repeated):
    output = Output()
    output.write({KW: 300})
    output.check({KW: value}, seconds=seconds, age=age)
    assert bool(output.write({KW: 300})) is is_repeated


def test_the_plant_holds_orders_until_every_safe_value_is_read_back():
    output, safe = Output(), {KW: 0, "engine.run": 0, "alarm": 1}
    assert not output.check().in_control and not output.stage.holds_orders
    output.write({KW: 300})
    output.check({KW: 300})
    assert output.stage.holds_orders
    output.write(safe, in_control=False)
    assert not output.check({KW: 0, "engine.run": None, "alarm": 0}).in_control
    assert output.stage.holds_orders
    output.write(safe | {KW: 5}, in_control=False)
    output.check({KW: None, "engine.run": 0, "alarm": 0})
    assert output.stage.holds_orders
    output.check({KW: 5, "engine.run": 1, "alarm": 0})  # the plant's own controls have changed one since
    assert not output.stage.holds_orders
    assert "engine.run" not in output.write(safe, in_control=False)


def test_a_hand_back_from_before_a_restart_is_not_over_before_it_is_written():
    output = Output(holds_orders=True)
    output.check()
    assert output.stage.holds_orders


def test_after_forgetting_every_value_is_news_and_control_has_ended():
    output = Output()
    output.write({KW: 300})
    output.stage.forget()
    assert output.check().in_control is False
    assert output.write({KW: 300}) == {KW: 300}


@pytest.mark.parametrize(("keys", "interval"), [({}, 300), ({"min_interval": "10min"}, 600)])
def test_a_point_with_no_confirmation_is_repeated_while_in_control(keys, interval):
    output = Output(with_point(wired_plant(), KW, mqtt="engine/set", safe=0, **keys))
    output.write({KW: 300}, 1000)
    assert [bool(output.write({KW: 300}, seconds)) for seconds in (interval - 1, 1, 1)] == [
        False,
        True,
        False,
    ]
    assert [bool(output.write({KW: 0}, 1000, in_control=False)) for _ in range(2)] == [True, False]


def test_a_reset_is_sent_each_time_and_never_judged():
    output = Output()
    assert [output.write({"engine.reset": 1, KW: 0}, 1) for _ in range(2)] == [
        {"engine.reset": 1, KW: 0},
        {"engine.reset": 1},
    ]


def test_the_heartbeat_counts_once_a_poll_and_wraps():
    output, beats = Output(beat=32766), []
    for _ in range(3):
        assert not output.check({"heartbeat": 77}).misses_heartbeat
        beats.append(output.stage.next_heartbeat(Snapshot(output.now)))
        assert output.write({"heartbeat": beats[-1]}) == {"heartbeat": beats[-1]}
        assert output.stage.next_heartbeat(Snapshot(output.now)) is None
        output.write({KW: 0})
    assert (beats, output.stage.beat) == ([32767, 0, 1], 1)


@pytest.mark.parametrize(
    ("error", "quality", "beat"),
    [
        ("no reply", Quality.NO_CONTACT, None),
        ("no reply", Quality.BAD, 2),
        ("no reply", None, 2),
        (None, Quality.NO_CONTACT, 2),
    ],
)
def test_a_heartbeat_that_has_failed_waits_for_its_device_to_answer(error, quality, beat):
    output = Output()
    output.write({"heartbeat": 1})
    assert output.check(errors=error and {"heartbeat": error}).misses_heartbeat is bool(error)
    readings = {"heartbeat": Reading(None, output.now, "", quality)} if quality else {}
    assert output.stage.next_heartbeat(Snapshot(output.now, readings)) == beat


@pytest.mark.parametrize(
    ("kw", "written"), [(900, 350), (210, 250), (300.12345678, 300.123457), (-0.0, 0), (None, None)]
)
def test_an_order_is_brought_within_its_points_range(kw, written):
    plant = wired_plant(keys={KW: {"range": [250, 350], "safe": 300}})
    order = Order(True, kw, authority=Authority.OVERRIDE)
    writes = as_writes(plant, {"setpoint": KW, "run": "engine.run"}, order)
    assert writes == UnitWrites(
        {"run": 1} | ({} if kw is None else {"setpoint": written}), True, Authority.OVERRIDE
    )
    assert copysign(1, writes.values.get("setpoint", 0)) == 1


def test_an_order_is_brought_within_what_its_register_carries():
    plant = wired_plant(more="tank.setpoint", keys={"tank.setpoint": {"type": "int16"}})
    assert as_writes(plant, {"setpoint": "tank.setpoint"}, Order(None, -1e6)).values == {"setpoint": -32768}


def safe_values(kept_off=(), caps=None, limits=None, earlier=None, more="", plant=None, **safe):
    units = {
        "battery": BATTERY,
        "duo": {"type": "heat_pump", "modes": MODES},
        "roof": {"type": "source", "bus": "power", "power": 9},
    }
    keys = {point.replace("__", "."): {"safe": value} for point, value in safe.items()}
    plant = plant or wired_plant(units, more=f"battery.setpoint roof.setpoint {more}", keys=keys)
    return hand_back(Topology(plant), kept_off, Caps(caps or {}, earlier or {}), limits or {})


def test_a_cap_lowers_only_a_setpoint_that_is_above_it():
    safe = {"engine__run": 1, "engine__setpoint": 300}
    for cap, kw, kind in ((250, 250, int), (0.5, 0.5, float), (300, 300, SafeValue)):
        values = safe_values(caps={"engine": cap}, **safe)["engine"].values
        assert (values, type(values["setpoint"]), type(values["run"])) == (
            {"run": 1, "setpoint": kw},
            kind,
            SafeValue,
        )
    assert safe_values(caps={"engine": 0}, **safe)["engine"] == UnitWrites({"run": 0, "setpoint": 0}, False)


def test_a_point_that_is_released_gets_its_cap_or_else_is_released():
    plant = released()
    assert safe_values(caps={"engine": 250}, plant=plant)["engine"].values["setpoint"] == 250
    value = safe_values(plant=plant)["engine"].values["setpoint"]
    assert (value, type(value)) == (0, SafeValue)


@pytest.mark.parametrize(
    ("safe", "run"),
    [
        ({"run": 1, "setpoint": 0}, True),
        ({"run": 0, "setpoint": 50}, False),
        ({"setpoint": 50, "mode": 2}, True),
        ({"setpoint": 50, "mode": 0}, False),
        ({"setpoint": 0, "mode": 1}, False),
    ],
)
def test_whether_the_safe_values_run_a_machine(safe, run):
    units = safe_values(
        more=" ".join(f"duo.{key}" for key in safe), **{f"duo__{key}": value for key, value in safe.items()}
    )
    assert as_order(units["duo"]) == Order(run, safe["setpoint"], safe.get("mode", 0), need=safe["setpoint"])
    assert units["battery"].run is None


@pytest.mark.parametrize(
    ("limits", "roof", "duo"),
    [
        ({"grid.export_limit": 500}, 450, 100),
        ({"grid.fault": 0, "grid.export_limit": 499}, 249.5, 100),
        ({"grid.export_limit": 0.5}, 0.25, 100),
        ({"grid.import_limit": 60}, 450, 60),
        ({"grid.connected": 0}, 450, 100),
    ],
)
def test_a_limit_that_is_lower_than_the_caps_knew_is_shared(limits, roof, duo):
    safe = {"roof__setpoint": 700, "duo__setpoint": 100, "more": "duo.setpoint"}
    units = safe_values(caps={"roof": 450}, limits=limits, earlier={"grid.export_limit": 500}, **safe)
    assert (units["roof"].values["setpoint"], units["duo"].values["setpoint"]) == (roof, duo)


def test_a_unit_that_is_kept_off_gets_plain_zeros():
    values = safe_values(["boiler", "engine"], engine__run=1)
    assert [(kw, type(kw)) for name in ("boiler", "engine") for kw in values[name].values.values()] == [
        (0, float)
    ] * 3


@pytest.mark.parametrize(("limit", "cap", "kw"), [(400, 900, 200), (399, 900, 0), (900, 250, 250)])
def test_a_share_is_no_more_than_the_old_cap_and_no_less_than_the_minimum_load(limit, cap, kw):
    units = safe_values(caps={"engine": cap}, limits={"grid.export_limit": limit}, engine__setpoint=400)
    assert units["engine"].values["setpoint"] == kw


def test_a_grid_may_have_a_dot_in_its_name():
    plant = wired_plant(
        {"grid": None, "no.1": {"type": "grid", "bus": "power", "buy": 1}}, keys={KW: {"safe": 300}}
    )
    assert safe_values(limits={"no.1.export_limit": 250}, plant=plant)["engine"].values["setpoint"] == 250


def test_a_point_that_has_arrived_does_not_keep_the_next_from_being_judged():
    output, safe = Output(holds_orders=True), {"engine.run": 0, KW: 0}
    output.write(safe, in_control=False)
    output.check({"engine.run": 0, KW: None})
    output.check({"engine.run": 0, KW: 0})
    assert not output.stage.holds_orders
    output.write({KW: 5}, in_control=False)
    assert output.check({KW: None}).in_control is False
    assert not output.stage.holds_orders  # a new safe value is no order


def test_a_heartbeat_on_a_coil_is_always_news():
    output = Output(
        with_point(
            wired_plant(), "heartbeat", modbus="plc", table="coil", address=0, deadband=5, min_interval="1min"
        )
    )
    assert [output.write({"heartbeat": beat}, 1) for beat in (1, 1, 2)] == [
        {"heartbeat": 1},
        {"heartbeat": 1},
        {"heartbeat": 2},
    ]


def test_a_read_back_that_differs_gives_the_drivers_cause():
    output = Output()
    for _ in range(3):
        output.write({KW: 300})
        output.now += 5
        status = output.stage.check(
            Snapshot(output.now, {KW: Reading(None, output.now, "it holds 7", Quality.DIFFERS)})
        )
    assert status.stuck == {KW: "it holds 7"}


@pytest.mark.parametrize(
    ("reading", "is_interrupted"),
    [(None, True), ((None, Quality.GOOD), True), ((1, Quality.UNCERTAIN), True), ((1, Quality.GOOD), False)],
)
def test_one_of_several_controllers_that_is_away_does_not_interrupt_the_others(reading, is_interrupted):
    targets = [{"modbus": "plc", "table": "holding", "address": address} for address in (900, 901)]
    output = Output(with_point(wired_plant(), "heartbeat", *targets))
    output.write({"heartbeat": 1})
    readings = {"heartbeat": Reading(reading[0], 5, "", reading[1])} if reading else {}
    assert (
        output.stage.check(Snapshot(5, readings, {"heartbeat": "no reply"})).misses_heartbeat
        is is_interrupted
    )
    assert not output.stage.check(Snapshot(10, readings)).misses_heartbeat
