"""Whatever a plan proposes, the limits and the order of authority hold."""

import pytest

from stoker.adapters.state_payloads import state_json
from tests.support.bench import ABSENT, BATTERY, Bench, wired_plant

ON, OFF = {"engine.run": 1}, {"engine.run": 0, "engine.setpoint": 0}
ROOF = {"type": "source", "bus": "power", "power": 600}


def engine(**keys):
    return wired_plant({"engine": keys})


@pytest.mark.parametrize(("planned", "written"), [(300, 300), (9000, 400), (50, 200)])
def test_a_setpoint_is_within_the_units_range(planned, written):
    Bench(plan={"engine": planned}).expect((0, {}, {"engine.run": 1, "engine.setpoint": written}))


def test_minimum_times_hold_against_the_plan():
    bench = Bench(plan={"engine": 300})
    bench.poll()
    bench.answer = {}
    bench.expect((119, {}, ON | {"engine.setpoint": 200}), (1, {}, OFF))
    bench.answer = {"engine": 300}
    bench.expect((59, {}, OFF), (1, {}, ON))


def test_a_minimum_time_counts_from_when_the_machine_was_seen_to_obey():
    bench = Bench(plan={"engine": 300})
    bench.expect((0, {"engine.running": 0}, ON), (3, {}, ON), (1, {"engine.running": None}, ON))
    bench.answer = {}
    bench.expect((119, {}, ON), (1, {}, OFF))


def test_a_filling_tank_turns_the_engine_down_and_a_full_one_beats_min_up():
    Bench(plan={"engine": 400}).expect(
        (0, {}, {"engine.setpoint": 400}),
        (1, {"tank.soc": 1.0}, {"engine.setpoint": 320}),  # 400 kW of heat, as much as the load
        (1, {"heating.power": 245}, ON | {"engine.setpoint": 200}),  # 5 kW too much is not worth a stop
        (1, {"heating.power": 100}, OFF),
    )


def test_a_full_tank_beats_an_override_but_a_dump_lets_it_stand():
    for dump, wanted in ((False, OFF), (True, {"engine.setpoint": 400})):
        bench = Bench(wired_plant(buses={"heat": {"dump": dump}}), plan={})
        bench.send("engine", "400")
        bench.expect((0, {}, ON), (1, {"tank.soc": 1.0, "heating.power": 100}, wanted))


def test_an_empty_tank_opens_the_boilers_cap_with_headroom():
    Bench(wired_plant(headroom=0.25), plan={}).expect(
        (0, {}, {"boiler.setpoint": 0}),
        (1, {"tank.soc": 0.0}, {"boiler.setpoint": 500}),
        (1, {"heating.power": 700}, {"boiler.setpoint": 875}),
        (1, {"tank.soc": 0.2}, {"boiler.setpoint": 0}),
    )


def test_without_a_meter_an_empty_tank_opens_the_cap_fully():
    plant = wired_plant(points="boiler.setpoint tank.soc engine.run", headroom=0.25)
    Bench(plant, plan={"boiler": 400}).expect(
        (0, {}, {"boiler.setpoint": 400}), (1, {"tank.soc": 0.0}, {"boiler.setpoint": 1000})
    )


def test_by_default_the_plans_own_setpoint_is_written():
    plant = wired_plant({"tank": None, "engine": None}, points="boiler.setpoint")
    Bench(plant, plan={"boiler": 400}).expect((0, {}, {"boiler.setpoint": 400}))


def test_a_meter_on_a_dead_bus_is_not_believed():
    plant = wired_plant({"tank": None, "engine": None, "boiler": {"min_load": 0.2}})
    Bench(plant, plan="fail").expect((0, {"heating.power": 0}, {}), (3, {}, {"boiler.setpoint": 400}))


def test_the_boiler_stays_on_until_the_engine_delivers():
    Bench(wired_plant({"tank": None}, headroom=0), plan={"engine": 320}).expect(
        (0, {"engine.output": 0}, ON | {"boiler.setpoint": 400}),
        (1, {"engine.output": 160}, {"boiler.setpoint": 200}),
        (1, {"engine.output": 320}, {"boiler.setpoint": 0}),
    )


def test_a_reserve_is_drawn_only_when_no_machine_can_serve():
    plant = wired_plant({"tank": {"reserve_soc": 0.6}, "engine": None}, more="tank.setpoint", headroom=0)
    Bench(plant, plan={"tank": 400}).expect(
        (0, {}, {"boiler.setpoint": 400, "tank.setpoint": 0}),
        (1, {"heating.power": 1200}, {"boiler.setpoint": 1000, "tank.setpoint": 200}),
    )


def test_an_import_limit_is_met_by_the_battery_then_by_the_engine():
    bench = Bench(
        wired_plant({"battery": BATTERY}, more="battery.setpoint battery.soc"),
        plan={"battery": -100, "grid": 400},
    )
    bench.expect(
        (0, {}, {"battery.setpoint": -100}),
        (1, {"grid.import_limit": 350}, OFF | {"battery.setpoint": -50}),
        (1, {"grid.import_limit": 250}, OFF | {"battery.setpoint": 50}),
        (1, {"grid.import_limit": 50}, ON),
    )
    assert bench.inputs.profiles["grid"]["max_import"].max() == 50


def test_a_level_follows_the_order_when_replies_stop_just_as_it_is_given():
    plant = wired_plant({"battery": BATTERY}, more="battery.setpoint battery.soc battery.power")
    bench = Bench(plant, plan={"battery": 60, "grid": 240})
    bench.expect((0, {"battery.soc": 0.5, "battery.power": 0}, {"battery.setpoint": 60}))

    bench.run(2, {"battery.soc": ABSENT, "battery.power": ABSENT})

    soc = bench.controller.carried().units["battery"].soc
    assert (0.5 - soc) * BATTERY["capacity"] == pytest.approx(2)


def test_an_import_limit_comes_before_heat():
    electrode = {"inputs": {"power": 1000}, "outputs": {"heat": 1000}}
    bench = Bench(wired_plant({"boiler": electrode, "engine": None, "tank": None}), plan={"boiler": 400})
    bench.expect((0, {}, {"boiler.setpoint": 400}), (1, {"grid.import_limit": 500}, {"boiler.setpoint": 200}))
    bench.run(5)
    assert "short:heat" in bench.alarms


@pytest.mark.parametrize("minutes", [0, 0.25])
def test_a_meter_that_still_shows_a_stopped_engines_gas_does_not_stop_the_other(minutes):
    engines = {"count": 2, "inputs": {"gas": 400}, "outputs": {"power": 150, "heat": 200}, "min_load": 0.5}
    points = "engine_1.run engine_1.setpoint engine_2.run engine_2.setpoint gas.power gas.import_limit"
    plant = wired_plant({"engine": engines | {"min_up": "1h"}, "boiler": None}, points=points)
    bench = Bench(plant, plan={"engine_1": 150, "engine_2": 150})
    bench.expect((0, {"gas.power": 0}, {"engine_1.run": 1}), (1, {"gas.power": 800}, {"engine_2.run": 1}))

    bench.poll(1, {"gas.import_limit": 300})
    bench.poll(minutes)

    assert bench.registers["engine_1.run"] + bench.registers["engine_2.run"] == 1


def test_the_grids_meter_reveals_a_load_that_nobody_listed():
    plant = wired_plant({"battery": BATTERY}, more="battery.setpoint battery.soc grid.power")
    Bench(plant, plan={}).expect(
        (0, {"grid.power": 300}, {"battery.setpoint": 0}), (1, {"grid.power": 860}, {"battery.setpoint": 60})
    )


def test_an_export_limit_curtails_and_lets_go():
    plant = wired_plant({"roof": ROOF}, more="roof.setpoint roof.power")
    bench = Bench(plant, plan={})
    bench.poll()
    assert 600 < bench.registers["roof.setpoint"] <= 800  # the load and the export limit
    bench.expect((1, {"grid.export_limit": 100}, {"roof.setpoint": 400}))
    bench.poll(1, {"grid.export_limit": None, "roof.power": 400})
    assert bench.registers["roof.setpoint"] > 600


def test_a_limit_that_does_not_bind_is_left_alone():
    bench = Bench(wired_plant({"roof": ROOF | {"power": 100}}, more="roof.setpoint roof.power"), plan={})
    bench.poll()
    assert not any("roof.setpoint" in bench.poll(1, {"load.power": 300 - n}) for n in range(10))


def test_losing_the_grid_is_obeyed_in_one_poll_even_inside_min_up():
    bench = Bench(plan={"engine": 400})
    bench.expect(
        (0, {}, {"engine.setpoint": 400}),
        (1, {"grid.connected": 0}, {"engine.setpoint": 300}),
    )
    assert "grid:grid" in bench.alarms
    assert not bench.inputs.profiles["grid"]["max_import"].any()


def test_an_operators_off_beats_the_grid_limit():
    bench = Bench(plan={})
    bench.send("engine", "off")
    bench.expect((0, {"grid.import_limit": 0}, OFF), (5, {}, OFF))


@pytest.mark.parametrize(
    ("planned", "readings", "written"),
    [
        ({"battery": 100, "grid": 200}, {"battery.soc": 0.1}, 0),
        ({"battery": -100, "grid": 400}, {"battery.soc": 0.9}, 0),
        ({"battery": 900, "grid": 200}, {}, 100),
        ({"battery": -100, "grid": 400}, {"battery.soc": 0.8}, -40),  # its taper
        ({"battery": 50, "grid": 0}, {"load.power": 80}, 80),  # the plan meant to buy nothing
        ({"battery": 100, "grid": 200}, {"load.power": 30}, 30),  # and never meant to export
    ],
)
def test_a_batterys_setpoint(planned, readings, written):
    battery = BATTERY | {"min_soc": 0.1, "max_soc": 0.9, "taper": {"charge_from": 0.5}}
    plant = wired_plant({"battery": battery}, more="battery.setpoint battery.soc")
    Bench(plant, plan=planned).expect((0, readings, {"battery.setpoint": written}))


def test_ramps_and_the_cap_after_a_start():
    bench = Bench(engine(ramp_up=10, ramp_down=50, start_output=250), plan={"engine": 400})
    bench.expect((0, {}, {"engine.setpoint": 250}), (14, {}, {"engine.setpoint": 250}))
    bench.expect((1, {}, {"engine.setpoint": 260}), (4, {}, {"engine.setpoint": 300}))
    bench.answer = {"engine": 200}
    bench.expect((10, {}, {"engine.setpoint": 400}), (1, {}, {"engine.setpoint": 350}))


def test_starts_per_day_hold_until_the_sites_midnight():
    bench = Bench(engine(min_up="0s", min_down="0s", max_starts_per_day=1), plan={"engine": 300})
    bench.poll()
    bench.send("engine", "off")
    bench.expect((1, {}, OFF))
    assert "all its starts for today" in bench.send("engine", {"run": True, "for": "2d"})["reason"]
    bench.poll(23 * 60 + 58)
    bench.expect((0, {}, OFF), (1, {}, ON))


def test_maintenance_beats_must_run_and_min_up():
    window = {"from": "2026-01-12T00:30", "until": "2026-01-12T02:00"}
    bench = Bench(engine(must_run=True, maintenance=[window]), plan={})
    bench.expect((0, {}, ON), (29, {}, ON), (1, {}, OFF), (89, {}, OFF), (1, {}, ON))
    assert not bench.alarms


def test_a_correction_narrows_the_range():
    correction = {"series": "air", "at": [0, 40], "scale": {"power": [1, 0.8]}}
    bench = Bench(engine(correction=correction), plan={"engine": 400}, series={"air": 20})
    bench.expect((0, {}, {"engine.setpoint": 360}))


def test_a_mode_is_written_before_the_start():
    modes = {
        "warm": {"inputs": {"power": 50}, "outputs": {"heat": 200}},
        "cool": {"inputs": {"power": 50}, "outputs": {"cold": 150}},
    }
    units = {
        "pump": {"type": "heat_pump", "modes": modes},
        "air": {"type": "demand", "bus": "cold", "power": 90},
    }
    bench = Bench(
        wired_plant(units, more="pump.run pump.mode pump.setpoint", headroom=0), plan={"pump": (90, 2)}
    )
    bench.poll()
    assert [w for w in bench.last.writes.items() if "pump" in w[0]] == [
        ("pump.mode", 2),
        ("pump.setpoint", 90),
        ("pump.run", 1),
    ]


def test_a_region_bypasses_its_heat_rather_than_stop():
    region = {
        "region": True,
        "inputs": {"gas": [500, 500, 1000, 1000]},
        "outputs": {"power": [200, 200, 400, 400], "heat": [0, 250, 0, 500]},
    }
    plant = wired_plant({"engine": region}, more="engine.setpoint_heat")
    Bench(plant, plan={"engine": 300, "engine flows": {"heat": 330, "gas": -750}}).expect(
        (0, {}, {"engine.setpoint": 300, "engine.setpoint_heat": 330}),
        (1, {"tank.soc": 1.0, "heating.power": 100}, {"engine.setpoint": 300, "engine.setpoint_heat": 100}),
    )


def test_steam_is_found_by_turning_the_letdown_down():
    units = {
        "engine": {"outputs": {"power": [200, 400], "steam": [250, 500]}},
        "letdown": {"type": "converter", "inputs": {"steam": 900}, "outputs": {"heat": 900}},
        "laundry": {"type": "demand", "bus": "steam", "power": 100},
    }
    plant = wired_plant(units, more="letdown.setpoint laundry.power", headroom=0)
    Bench(plant, plan={"engine": 200, "letdown": 150}).expect(
        (2, {}, {"letdown.setpoint": 150}),
        (3, {"laundry.power": 180}, {"letdown.setpoint": 70, "engine.setpoint": 200}),
        (1, {"laundry.power": 20}, {"letdown.setpoint": 230, "engine.setpoint": 200}),
    )


def test_a_machine_started_for_a_gap_is_not_stopped_at_the_next_poll():
    bench = Bench(wired_plant({"boiler": {"min_load": 0.3}, "engine": None}), plan={})
    bench.expect(
        (0, {}, {"boiler.setpoint": 0}),
        (1, {"tank.soc": 0.0}, {}),
        (2, {}, {"boiler.setpoint": 400}),
        (1, {"tank.soc": 0.1}, {"boiler.setpoint": 300}),
        (6, {}, {"boiler.setpoint": 300}),
        (1, {}, {"boiler.setpoint": 0}),
    )


def test_a_kind_that_the_loop_does_not_know_keeps_its_own_rules():
    washer = {"type": "shiftable", "bus": "power", "cycle": [{"power": 10, "for": "30min"}]}
    bench = Bench(wired_plant({"washer": washer}, more="washer.run"), plan={"washer": 10})
    bench.poll()
    bench.answer = {}
    bench.expect((29, {}, {"washer.run": 1}), (1, {}, {"washer.run": 0}))
    assert bench.send("washer", "on")["accepted"]
    bench.expect((14, {}, {"washer.run": 0}), (1, {}, {"washer.run": 1}))
    bench.send("washer", "off")
    bench.expect((1, {}, {"washer.run": 0}))


@pytest.mark.parametrize(("headroom", "all_served"), [(0.25, True), (0, False)])
def test_a_boiler_that_never_exceeds_its_cap_still_serves_a_load_that_outruns_the_forecast(
    headroom, all_served
):
    bench = Bench(
        wired_plant({"engine": None, "tank": {"capacity": 200}}, headroom=headroom), plan={"boiler": 400}
    )
    stored, load, unserved = 20.0, 400.0, 0.0
    for minute in range(90):
        bench.poll(1, {"tank.soc": stored / 200, "heating.power": load})
        load = min(load * 1.15, 950) if minute > 30 else load  # it rises after the meter is read
        stored += (bench.registers["boiler.setpoint"] - load) / 60
        unserved, stored = unserved + max(-stored, 0), min(max(stored, 0), 200)
        stored = 0.0 if minute == 25 else stored  # a bath is run
    assert (unserved == 0) is all_served


def test_a_boiler_with_no_written_point_is_shown_at_its_need_without_headroom():
    plant = wired_plant({"engine": None, "tank": None}, points="load.power", headroom=0.25)
    bench = Bench(plant, plan={"boiler": 400})
    bench.poll()
    assert state_json(bench.controller)["setpoints"]["boiler"] == {"run": True, "setpoint": 400}
