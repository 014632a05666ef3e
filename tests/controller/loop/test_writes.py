"""What goes on the wire, and when."""

from stoker.adapters.state_payloads import state_json
from stoker.controller.plant.plant import Plant
from tests.support.bench import Bench, wired_plant

SAFE = {"engine.run": 0, "engine.setpoint": 0, "boiler.setpoint": 1000}


def replanned(bench, kw):
    bench.answer = {"engine": kw}
    bench.controller.replan()
    return bench.poll()


def test_only_changes_are_written_and_the_heartbeat_comes_last():
    bench = Bench(plan={"engine": 300})
    bench.poll()
    assert list(bench.log[0].writes)[-1] == "heartbeat"
    assert bench.run(20) == {}
    assert bench.registers["heartbeat"] == 21


def test_deadband():
    bench = Bench(wired_plant(keys={"engine.setpoint": {"deadband": 10}}), plan={"engine": 300})
    bench.poll()
    assert [replanned(bench, kw) for kw in (305, 309, 311)] == [{}, {}, {"engine.setpoint": 311}]
    bench.send("engine", "312")
    assert bench.poll() == {"engine.setpoint": 312}


def test_least_interval_yields_to_overrides_and_limits():
    bench = Bench(wired_plant(keys={"engine.setpoint": {"min_interval": "5min"}}), plan={"engine": 300})
    bench.poll()
    assert [replanned(bench, 400) for _ in range(5)] == [{}, {}, {}, {}, {"engine.setpoint": 400}]
    assert bench.poll(1, {"grid.export_limit": 50}) == {"engine.setpoint": 350}
    bench.send("engine", "210")
    assert bench.poll() == {"engine.setpoint": 210}


def test_a_write_that_does_not_stick_is_retried_and_raises_an_alarm():
    bench = Bench(wired_plant(poll="10s"), plan={"engine": 300})
    bench.poll()
    tries = ["boiler.setpoint" in bench.poll(1 / 6, {"boiler.setpoint": 77}) for _ in range(9)]
    assert tries == [True, True, False, False, False, False, False, True, False]
    assert bench.alarms == {"write:boiler.setpoint"}
    bench.poll(1 / 6, {"boiler.setpoint": None})
    assert not bench.alarms


def test_a_register_that_is_changed_behind_its_back_is_put_right():
    bench = Bench(plan={"engine": 300})
    bench.run(3)
    bench.registers["boiler.setpoint"] = 5
    assert bench.poll() == {"boiler.setpoint": 0}


def test_an_engine_out_of_reach_is_planned_around():
    bench = Bench(plan={})
    bench.poll()
    bench.write_errors["engine.run"] = "no reply"
    bench.run(4)
    assert bench.alarms == {"write:engine.run"}
    assert bench.inputs.holds["engine"].run is False


def test_shadow_writes_nothing_ever():
    bench = Bench(wired_plant(mode="shadow"), plan={"engine": 300})
    bench.run(2)
    assert state_json(bench.controller)["setpoints"]["engine"] == {"run": True, "setpoint": 300}
    assert bench.send("engine", "off")["accepted"]
    assert not any(bench.send("mode", mode)["accepted"] for mode in ("auto", "safe"))
    bench.run(20, {"engine.fault": 1, "tank.soc": 0.0, "grid.connected": 0})
    assert bench.controller.release() == bench.controller.hand_over(wired_plant(points="")) == {}
    assert not any(decision.writes for decision in bench.log)


def test_saved_state_cannot_lift_shadow():
    bench = Bench(plan={})
    bench.poll()
    bench.restart(wired_plant(mode="shadow"))
    assert (bench.run(2), bench.controller.mode) == ({}, "shadow")


def test_leaving_auto_for_shadow_writes_the_safe_values_once():
    bench = Bench(plan={"engine": 300})
    bench.run(2)
    bench.send("mode", "shadow")
    assert bench.poll() == SAFE
    count = len(bench.log)
    bench.run(20)
    assert not any(decision.writes for decision in bench.log[count:])
    assert bench.controller.release() == {}


def test_safe_mode_stops_the_heartbeat_and_leaves_the_registers_to_the_plant():
    bench = Bench(plan={"engine": 300})
    bench.run(2)
    bench.send("mode", "safe")
    bench.expect((1, {}, SAFE), (2, {}, {"heartbeat": 2}))
    assert bench.run(3, {"boiler.setpoint": 600}) == {}
    assert state_json(bench.controller)["source"] == "safe"
    bench.send("mode", "auto")
    bench.expect((1, {"boiler.setpoint": None}, {"heartbeat": 3, "engine.run": 0}))  # min_down


def test_what_outranks_safe_mode():
    roof = {"type": "source", "bus": "power", "power": 600}
    plant = wired_plant(
        {"roof": roof}, more="roof.setpoint boiler.fault", keys={"roof.setpoint": {"safe": 700}}, mode="safe"
    )
    Bench(plant, plan={}).expect(
        (0, {}, {"roof.setpoint": 700, "boiler.setpoint": 1000}),
        (1, {"grid.export_limit": 0, "boiler.fault": 1}, {"roof.setpoint": 300, "boiler.setpoint": 0}),
        (1, {"grid.export_limit": None, "boiler.fault": 0}, {"roof.setpoint": 700, "boiler.setpoint": 1000}),
    )


def test_stopping_writes_the_safe_values_unless_told_to_hold():
    for on_stop, wanted in (("safe", SAFE), ("hold", {})):
        bench = Bench(wired_plant(on_stop=on_stop), plan={"engine": 300})
        bench.poll()
        assert bench.controller.release() == wanted
        assert bench.controller.carried().units["engine"].running is (on_stop == "hold")


def test_a_changed_file_releases_only_what_it_gives_up():
    bench = Bench(plan={"engine": 300})
    bench.poll()
    assert bench.controller.hand_over(wired_plant()) == {}
    assert bench.controller.hand_over(wired_plant({"boiler": None})) == {"boiler.setpoint": 1000}


def test_a_reload_into_shadow_hands_the_plant_back():
    bench = Bench(plan={"engine": 300})
    bench.poll()
    assert bench.reload(wired_plant(mode="shadow")) == {}
    assert [bench.poll(), bench.run(5)] == [SAFE, {}]


def test_an_mqtt_setpoint_is_repeated_for_a_device_that_has_restarted():
    data = wired_plant(points="").model_dump(
        by_alias=True, exclude_defaults=True, include={"version", "buses"}
    )
    wiring = {
        "connections": {"mqtt": {}},
        "points": {"boiler.setpoint": {"mqtt": "boiler/set", "safe": 1000}},
    }
    plant = Plant.model_validate(
        data | wiring | {"units": wired_plant().units, "control": wired_plant().control}
    )
    bench = Bench(plant, plan={"boiler": 400})
    bench.poll()
    assert [bool(bench.poll()) for _ in range(5)] == [False, False, False, False, True]
