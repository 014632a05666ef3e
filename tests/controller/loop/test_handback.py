"""Every way of letting go of the plant, against every restriction. No safe value here is 0."""

import pytest

from stoker.controller.loop.snapshot import SafeValue
from tests.support.bench import ABSENT, BATTERY, Bench, wired_plant

ROOF = {"type": "source", "bus": "power", "power": 600}
KEYS = {
    "engine.run": {"safe": 1},
    "engine.setpoint": {"safe": 250},
    "roof.setpoint": {"safe": 700},
    "battery.setpoint": {"safe": 20},
}
SAFE = {point: keys["safe"] for point, keys in KEYS.items()} | {"boiler.setpoint": 1000}
ENGINE_OFF = {"engine.run": 0, "engine.setpoint": 0}
MORE = "roof.setpoint boiler.fault battery.setpoint battery.soc battery.fault"


def plant(**control):
    return wired_plant({"roof": ROOF, "battery": BATTERY}, more=MORE, keys=KEYS, **{"retries": 0} | control)


def by_safe_mode(bench):
    bench.send("mode", "safe")
    bench.poll()


def by_an_error(bench):
    bench.forecaster.observe = lambda *_: 1 / 0
    bench.poll()
    assert "controller" in bench.alarms


def by_a_stop(bench):
    bench.registers |= bench.controller.release()


def by_a_stop_in_safe_mode(bench):
    by_safe_mode(bench)
    by_a_stop(bench)


def by_shadow_mode(bench):
    bench.send("mode", "shadow")
    bench.poll()


def by_a_reload_into_shadow(bench):
    bench.reload(plant(mode="shadow"))
    bench.poll()


def by_a_stop_before_the_first_poll(bench):
    bench.restart()
    by_a_stop(bench)


def by_an_error_at_the_first_poll(bench):
    bench.restart()
    by_an_error(bench)


def locked_out(bench):
    bench.answer = {"engine": 300}
    bench.controller.replan()
    bench.run(7, {"engine.running": 0})
    assert "lockout:engine" in bench.alarms


def seen_then_lost(point, value):
    return lambda bench: (bench.poll(1, {point: value}), bench.run(5, {point: ABSENT}))


def with_no_export(bench):
    bench.send("engine", "off")
    seen_then_lost("grid.export_limit", 0)(bench)


WAYS = [
    by_safe_mode,
    by_an_error,
    by_a_stop,
    by_a_stop_in_safe_mode,
    by_shadow_mode,
    by_a_reload_into_shadow,
    by_a_stop_before_the_first_poll,
    by_an_error_at_the_first_poll,
]
RESTRICTIONS = {
    "none": (lambda bench: None, {}),
    "a boiler's fault": (seen_then_lost("boiler.fault", 1), {"boiler.setpoint": 0}),
    "an engine's fault": (seen_then_lost("engine.fault", 1), ENGINE_OFF),
    "a battery's fault": (seen_then_lost("battery.fault", 1), {"battery.setpoint": 0}),
    "hand mode": (seen_then_lost("engine.available", 0), ENGINE_OFF),
    "a lockout": (locked_out, ENGINE_OFF),
    "an off": (lambda bench: bench.send("engine", "off"), ENGINE_OFF),
    "an export limit": (with_no_export, ENGINE_OFF | {"roof.setpoint": 300}),
}


def held(bench):
    return {point: round(bench.registers[point], 1) for point in SAFE}


@pytest.mark.parametrize("let_go", WAYS)
@pytest.mark.parametrize("restriction", RESTRICTIONS)
def test_restrictions_outrank_the_safe_values(let_go, restriction):
    bench = Bench(plant(), plan={}, strict=False)
    bench.run(2)
    restrict, instead = RESTRICTIONS[restriction]
    restrict(bench)
    beat = bench.registers["heartbeat"]

    let_go(bench)

    wanted = SAFE | instead
    if restriction == "an export limit":  # the battery's 20 kW leave that much less for the roof
        wanted["roof.setpoint"] = 280
    assert held(bench) == wanted
    assert bench.registers["heartbeat"] == beat
    assert {point for point in SAFE if isinstance(bench.registers[point], SafeValue)} == SAFE.keys() - instead
    assert not [alarm for alarm in bench.alarms if alarm.startswith("interlock")]


def test_a_limit_that_falls_while_the_loop_fails_is_shared_by_the_producers():
    bench = Bench(plant(), plan={}, strict=False)
    bench.run(2)
    by_an_error(bench)
    bench.poll(1, {"grid.export_limit": 420})
    assert held(bench) == SAFE | {"engine.setpoint": 210, "roof.setpoint": 210}
    bench.poll(1, {"grid.export_limit": 400})
    assert held(bench) == SAFE | {"engine.setpoint": 200, "roof.setpoint": 200}
    bench.poll(1, {"grid.export_limit": 100})
    assert held(bench) == SAFE | ENGINE_OFF | {"roof.setpoint": 50}


def test_a_fault_that_comes_while_the_loop_fails_still_stops_the_machine():
    bench = Bench(plant(), plan={}, strict=False)
    bench.run(2)
    by_an_error(bench)
    bench.poll(1, {"engine.fault": 1})
    assert held(bench) == SAFE | ENGINE_OFF


@pytest.mark.parametrize("restarts", [False, True])
def test_the_way_to_shadow_lasts_until_each_safe_value_is_read_back(restarts):
    bench = Bench(plant(), plan={})
    bench.run(2)
    bench.write_errors |= dict.fromkeys(SAFE, "no reply")
    by_shadow_mode(bench)
    if restarts:
        bench.restart()
    bench.run(4)
    assert "write:boiler.setpoint" in bench.alarms
    assert held(bench) != SAFE

    bench.write_errors.clear()
    bench.run(3)

    assert (held(bench), bench.alarms) == (SAFE, set())
    assert bench.run(5, {"boiler.setpoint": 123}) == bench.controller.release() == {}


@pytest.mark.parametrize(("confirmed", "again"), [(True, {}), (False, SAFE)])
def test_a_stop_whose_values_did_not_arrive_is_finished_by_the_next_start(confirmed, again):
    bench = Bench(plant(), plan={})
    bench.run(2)
    bench.controller.release()
    if confirmed:
        bench.controller.released()
    bench.restart(plant(mode="shadow"))
    assert bench.poll() == again


def test_an_off_that_ends_in_safe_mode_gives_the_machine_its_safe_value():
    bench = Bench(plant(), plan={})
    bench.send("engine", {"run": False, "for": "5min"})
    by_safe_mode(bench)
    bench.expect((1, {}, ENGINE_OFF), (5, {}, SAFE))


def test_a_limit_that_the_plant_cannot_reach_caps_nothing():
    unlimited = {"grid": {"max_import": None, "max_export": None}, "roof": ROOF, "battery": BATTERY}
    bench = Bench(wired_plant(unlimited, more=MORE, keys=KEYS), plan={})
    bench.run(2, {"tank.soc": 1.0, "heating.power": 10, "grid.export_limit": 1200})
    by_a_stop(bench)
    assert held(bench) == SAFE
