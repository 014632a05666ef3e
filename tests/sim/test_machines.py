"""One machine under orders: each expected figure is worked out by hand."""

import pytest
from pytest import approx

from stoker.sim.simulator import Settings
from tests.support.simulated import BOILER, GAS, GRID, HEATING, engine, kw, kwh, run, simulated

DUMP = {"heat": {"dump": True}}


def engine_plant(keys="", tick=60.0, **series):
    return simulated(GRID + GAS + engine(keys), DUMP, Settings(tick=tick), **series)


@pytest.mark.parametrize("tick", [1.0, 60.0, 600.0])
def test_an_engine_starts_late_and_ramps_whatever_the_tick(tick):
    sim = run(engine_plant(tick=tick), engine__run=1, engine__setpoint=200)
    # 30 s of nothing, then 2 min at half load on average
    assert kwh(sim, "engine", "power") == approx(200 * (60 - 0.5 - 1) / 60)
    assert (kw(sim, "engine", "gas"), kw(sim, "engine", "heat")) == (-500, 250)


def test_the_bill_is_itemised_from_the_meters():
    sim = engine_plant(
        "start_cost: 7, hourly_cost: 3, energy_cost: 0.01, initial: {running: true, output: 150}"
    )
    run(run(sim, 2), 1, engine__run=0)
    assert sim.bill == approx({("grid", "export"): -30, ("gas", "import"): 40, ("engine", "upkeep"): 9})
    assert run(sim, engine__run=1).bill["engine", "starts"] == 7
    assert sim.starts == {"engine": 1}


def test_a_cold_start_costs_more_and_takes_longer():
    kinds = "[{after: 0h, cost: 10}, {after: 5h, cost: 25, delay: 30min, ramp_up: 10}]"
    sim = run(engine_plant(f"start_cost: {kinds}"), 0.25, engine__run=1, engine__setpoint=200)
    assert (sim.read()["engine.running"], kwh(sim, "engine", "gas")) == (1, 0)
    assert kwh(run(sim, 0.75), "engine", "power") == approx(100 * 20 / 60 + 200 * 10 / 60)
    run(run(sim, engine__run=0), engine__run=1)
    assert sim.bill["engine", "starts"] == 35


def test_stated_ramps_hold_between_running_steps():
    sim = engine_plant("ramp_up: 1, ramp_down: 0.5, initial: {running: true, output: 100}")
    assert run(sim, engine__setpoint=200).read()["engine.output"] == approx(160)
    assert run(sim, engine__setpoint=100).read()["engine.output"] == approx(130)


def test_start_output_caps_only_the_first_step():
    sim = run(engine_plant("start_output: 120"), engine__run=1, engine__setpoint=200)
    assert kw(sim, "engine", "power") == 120
    assert kw(run(sim), "engine", "power") == 200


def test_start_energy_and_standby_are_drawn():
    sim = run(engine_plant("start_energy: {steam: 0, gas: 40}, standby: {power: 5}"), 2)
    assert kwh(sim, "grid", "power") == 10
    plain = run(run(engine_plant(), 2), 2, engine__run=1, engine__setpoint=200)
    run(sim, 2, engine__run=1, engine__setpoint=200)
    assert kwh(sim, "gas", "gas") - kwh(plain, "gas", "gas") == approx(40)


def test_an_unavailable_machine_stops():
    sim = run(engine_plant("available: free", free=[1, 0, 1]), 1.5, engine__run=1, engine__setpoint=200)
    assert kw(sim, "engine", "power") == 0
    assert kw(run(sim), "engine", "power") == 200


def test_must_run_holds_under_local_control():
    assert kw(run(engine_plant("must_run: true")), "engine", "power") == 100


def test_a_setpoint_outside_the_range_is_clamped():
    assert kw(run(engine_plant(), engine__run=1, engine__setpoint=20), "engine", "power") == 100
    assert kw(run(engine_plant(), engine__run=1, engine__setpoint=900), "engine", "power") == 200


def test_a_setpoint_alone_does_not_start_a_machine_whose_run_point_is_off():
    assert run(engine_plant(), engine__setpoint=200).starts == {"engine": 0}


def test_correction_follows_the_weather():
    pump = """pump: {type: heat_pump, inputs: {power: 100}, outputs: {heat: 400},
      correction: {series: air, at: [0, 10], scale: {heat: [0.5, 1]}}}\n"""
    sim = simulated(GRID + pump + HEATING, air=[0, 10])
    assert kw(run(sim), "pump", "power") == -100
    assert kw(run(sim), "pump", "power") == -50


def test_a_heat_pump_draws_more_as_its_tank_warms():
    units = """pump: {type: heat_pump, inputs: {power: 100}, outputs: {heat: 400},
      store_correction: {store: tank, at: [0, 1], scale: {power: [1, 2]}}}
tank: {type: tank, bus: heat, capacity: 400, initial: {soc: 0}}"""
    sim = run(simulated(GRID + units), pump__setpoint=400)
    assert (kwh(sim, "pump", "heat"), kwh(sim, "pump", "power")) == approx((400, -150), abs=1)


def test_changing_mode_is_not_a_start():
    pump = """pump: {type: heat_pump, modes: {warm: {inputs: {power: 100}, outputs: {heat: 400}},
      cool: {inputs: {power: 100}, outputs: {cold: 300}}}}\n"""
    sim = simulated(GRID + pump, DUMP | {"cold": {"dump": True}})
    run(sim, pump__run=1, pump__mode=1, pump__setpoint=200)
    assert (kw(sim, "pump", "heat"), kw(sim, "pump", "cold")) == (200, 0)
    run(sim, pump__mode=2, pump__setpoint=150)
    assert (kw(sim, "pump", "heat"), kw(sim, "pump", "cold"), kw(sim, "pump", "power")) == (0, 150, -50)
    assert sim.starts == {"pump": 1}


TURBINE = """turbine: {type: chp, region: true, inputs: {gas: [300, 600, 300, 600]},
  outputs: {power: [100, 200, 100, 200], heat: [0, 0, 150, 300]}}\n"""


def test_a_region_follows_a_second_setpoint():
    sim = simulated(GRID + GAS + TURBINE, DUMP)
    run(sim, turbine__run=1, turbine__setpoint=150, turbine__setpoint_heat=40)
    assert sim.devices["turbine"].flows == approx({"power": 150, "heat": 40, "gas": -450})


def test_a_bypass_opens_before_the_turbine_backs_off():
    sim = run(simulated(GRID + GAS + TURBINE + HEATING), turbine__run=1, turbine__setpoint=200)
    assert sim.devices["turbine"].flows == approx({"power": 200, "heat": 200, "gas": -600})


def test_identical_machines_take_their_own_orders():
    sim = run(engine_plant("count: 2"), engine_1__run=0, engine_2__run=1, engine_2__setpoint=200)
    assert sim.starts == {"engine_1": 0, "engine_2": 1}


def test_noise_follows_the_seed_and_not_the_reading():
    def cost(seed, reads):
        sim = simulated(GAS + BOILER + HEATING, settings=Settings(seed=seed, noise=0.01))
        for _ in range(3):
            shown = [sim.read()["heating.power"] for _ in range(reads)]
            run(sim)
        assert shown == approx([200] * reads, rel=0.03) and 200 not in shown
        return sim.cost

    assert cost(1, 1) == cost(1, 5) != cost(2, 1)
    assert cost(2, 1) == approx(3 * 250 * 0.05, rel=0.01)
