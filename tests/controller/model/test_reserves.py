"""Hand-solved. Reserves earn 0.05 per kW and hour. The engine's power costs 0.10 a kWh."""

from dataclasses import replace

import pytest
from pytest import approx

from stoker.controller.billing.books import CallOff, Exchange, open_books
from stoker.controller.plan_inputs import Restriction
from stoker.controller.timeline import HOUR
from tests.support.plants import MONDAY, flow, plan_of, plant_of, running, shortfalls, situation_of
from tests.support.tariffs import solved

GAS = "gas: {type: supply, bus: gas, buy: 0.04}"


def engine(keys="", heat=""):
    return (
        f"engine: {{type: chp, inputs: {{gas: [100, 250]}}, outputs: {{power: [40, 100], {heat}}}, {keys}}}"
    )


def battery(soc, keys="max_charge: 100, max_discharge: 100"):
    level = f"capacity: 100, initial: {{soc: {soc}}}, end_value: 0.1"
    return f"battery: {{type: battery, bus: power, {level}, {keys}}}"


def selling(*units, grid="", buses=None, **reserves):
    sold = ", ".join(f"{name}: {{price: 0.05, {keys}}}" for name, keys in reserves.items())
    connection = f"grid: {{type: grid, bus: power, buy: spot, sell: spot, {grid}}}"
    return plant_of(
        "\n".join([connection, *units]), buses=buses, market=f"{{grid: grid, reserves: {{{sold}}}}}"
    )


def up(kw, more="sustain: 1h"):
    return f"direction: up, kw: {kw}, {more}"


def down(kw, more="sustain: 1h"):
    return f"direction: down, kw: {kw}, {more}"


def test_a_battery_keeps_the_energy_behind_an_upward_reserve():
    """Without the reserve it would sell all 100 kWh."""
    plan = plan_of(selling(battery(1), afrr=up(30)), spot=[0.3, 0.2])
    assert flow(plan, "battery", "power") == [70, 0]
    assert plan.as_json()["bill"]["grid"] == {"export": -21, "reserve afrr": -3}
    assert plan.cost == approx(-24)


def test_a_battery_keeps_the_room_behind_a_downward_reserve():
    plan = plan_of(selling(battery(0, "charge_efficiency: 0.8"), afrr=down(25, "sustain: 2h")), spot=[0.01])
    assert flow(plan, "battery", "power") == [-75]  # 60 kWh stored, and room for 25 · 2 · 0.8


def test_a_battery_keeps_power_in_hand_and_counts_its_losses_and_its_minimum():
    quick = plan_of(selling(battery(1, "max_discharge: 50"), afrr=up(30, "sustain: 15min")), spot=[0.3])
    assert flow(quick, "battery", "power") == [20]
    lossy = plan_of(selling(battery(1, "discharge_efficiency: 0.8, min_soc: 0.2"), afrr=up(24)), spot=[0.3])
    assert flow(lossy, "battery", "power") == [40]


def test_the_energy_must_be_there_at_the_start_of_a_step_too():
    plan = plan_of(selling(battery(0.1), afrr=up(30)), spot=[0.3, 0.3])
    assert shortfalls(plan) == {"afrr": 20}
    assert plan.bill["grid", "reserve afrr"] == approx([-0.5, -1.5])


@pytest.mark.parametrize("keys", ["min_soc: 0.3", "reserve_soc: 0.3"])
def test_what_lies_below_a_stores_limit_is_no_reserve(keys):
    plan = plan_of(selling(battery(0.2, keys), afrr=up(10)), spot=[0.3, 0.3])
    assert plan.metered["afrr.held"] == approx([0, 10], abs=1e-5)
    assert plan.units["battery"].soc == approx([0.4, 0.4])


def test_a_promise_may_be_a_series():
    plan = plan_of(selling(battery(1), afrr=up("sold")), spot=[0.3, 0.25, 0.2], sold=[0, 40, 0])
    assert flow(plan, "battery", "power") == [60, 0, 40]


def test_a_running_engine_keeps_headroom_up_and_down():
    plant = selling(GAS, engine("must_run: true"), a=up(25), b=down(15))
    assert flow(plan_of(plant, spot=[0.3, 0.01]), "engine", "power") == [75, 55]


def test_a_battery_and_an_engine_share_a_reserve():
    """The battery's 20 kW cost nothing to hold, so the engine gives up only the rest."""
    idle = battery(0.5, "max_charge: 20, max_discharge: 20, energy_cost: 1")
    upward = selling(GAS, engine("must_run: true"), idle, afrr=up(50))
    assert flow(plan_of(upward, spot=[0.3]), "engine", "power") == [70]
    downward = selling(GAS, engine("must_run: true"), idle, afrr=down(50))
    assert flow(plan_of(downward, spot=[0.09]), "engine", "power") == [70]


def test_two_reserves_of_one_direction_add_up_each_with_its_own_duration():
    plan = plan_of(selling(battery(1, ""), a=up(20), b=up(40, "sustain: 15min")), spot=[0.3])
    assert flow(plan, "battery", "power") == [70]


def test_a_ramp_limits_what_an_engine_holds():
    plant = selling(GAS, engine("must_run: true, ramp_up: 4"), afrr=up(30, "response: 5min"))
    plan = plan_of(plant, spot=[0.3])
    assert (flow(plan, "engine", "power"), shortfalls(plan)) == ([80], {"afrr": 10})


def test_the_grids_limit_holds_when_the_reserve_is_called():
    plan = plan_of(selling(GAS, engine(), grid="max_export: 80", afrr=up(30)), spot=[0.3])
    assert flow(plan, "engine", "power") == [50]


@pytest.mark.parametrize(
    ("keys", "kw", "runs", "missing"),
    [
        ("", 50, [0, 0], {}),
        ("start_cost: [{delay: 20min}]", 50, [1, 1], {}),
        ("", 30, [1, 1], {}),  # its least load would overshoot
        ("min_down: 1h, initial: {for: 0s}", 50, [0, 0], {"afrr": 50}),
        ("max_starts_per_day: 1, initial: {starts_today: 1}", 50, [0, 0], {"afrr": 100}),
        ("available: 0", 50, [0, 0], {"afrr": 100}),
        ("min_down: 2h, initial: {running: true}", 50, [1, 1], {}),  # once stopped, it could not start
    ],
)
def test_a_stopped_engine_counts_only_if_it_may_start_in_time(keys, kw, runs, missing):
    plan = plan_of(selling(GAS, engine(keys), afrr=up(kw)), spot=[0.01, 0.01])
    assert (running(plan, "engine"), shortfalls(plan)) == (runs, missing)


def test_an_engine_at_an_operators_setpoint_holds_nothing():
    plan = plan_of(selling(GAS, engine(), afrr=up(20)), spot=[0.3], holds={"engine": Restriction(True, 50)})
    assert shortfalls(plan) == {"afrr": 20}


def test_an_engine_counts_only_with_the_gas_behind_it():
    """30 kW for an hour take 75 kWh of the holder's 250."""
    holder = "holder: {type: tank, bus: gas, capacity: 250, initial: {soc: 1}, end_value: 0}"
    plan = plan_of(selling(holder, engine("must_run: true"), afrr=up(30, "sustain: 90min")), spot=[0.3])
    assert flow(plan, "engine", "power") == [55]  # and for 90 minutes, 112.5 kWh


def test_an_engine_counts_only_with_room_for_its_heat():
    tank = "tank: {type: tank, bus: heat, capacity: 70, initial: {soc: 0}, end_value: 0}"
    units = GAS, engine("must_run: true", "heat: [40, 100]"), tank
    assert flow(plan_of(selling(*units, afrr=up(20)), spot=[0.3]), "engine", "power") == [50]
    cooled = selling(*units, buses={"heat": {"dump": True}}, afrr=up(20))
    assert flow(plan_of(cooled, spot=[0.3]), "engine", "power") == [80]


def test_a_source_holds_reserve_only_if_it_can_be_curtailed():
    sun = "sun: {type: source, bus: power, power: 80, curtailable: %s}"
    assert flow(plan_of(selling(sun % "true", afrr=up(30)), spot=[0.3]), "sun", "power") == [50]
    assert flow(plan_of(selling(sun % "true", afrr=down(30)), spot=[-0.3]), "sun", "power") == [30]
    assert shortfalls(plan_of(selling(sun % "false", afrr=down(30)), spot=[0.3])) == {"afrr": 30}


def test_an_electric_boiler_holds_upward_reserve_while_another_boiler_can_take_over():
    units = [
        "electric: {type: boiler, inputs: {power: 100}, outputs: {heat: 100}}",
        "heating: {type: demand, bus: heat, power: 60}",
    ]
    assert shortfalls(plan_of(selling(*units, afrr=up(25)), spot=[0.3])) == {"afrr": 25}
    boiler = "boiler: {type: boiler, inputs: {gas: 100}, outputs: {heat: 100}}"
    assert flow(plan_of(selling(*units, GAS, boiler, afrr=up(25)), spot=[0.3]), "electric", "heat") == [25]


def test_a_turbine_holds_reserve_within_its_region():
    """With 60 kW of heat it can make 70 kW of power at most."""
    turbine = (
        "turbine: {type: chp, region: true, must_run: true, inputs: {gas: [100, 250, 250]}, "
        "outputs: {power: [40, 100, 50], heat: [0, 0, 100]}}"
    )
    plan = plan_of(
        selling(GAS, turbine, "heating: {type: demand, bus: heat, power: 60}", afrr=up(10)), spot=[0.3]
    )
    assert flow(plan, "turbine", "power") == [60]


def test_demand_comes_before_the_reserve():
    plant = selling(
        battery(1), "load: {type: demand, bus: power, power: 90}", grid="max_import: 0", afrr=up(30)
    )
    plan = plan_of(plant, spot=[0.3])
    assert (flow(plan, "load", "power"), shortfalls(plan)) == ([-90], {"afrr": 20})


def test_a_call_off_is_delivered_though_it_empties_the_store():
    plant = selling(battery(0.3), grid="max_import: 0", afrr=up(30, "sustain: 1h, energy_price: 0.2"))
    call = {
        "call_offs": (CallOff("afrr", 30, MONDAY, MONDAY),),
        "call_baseline": Exchange(MONDAY, HOUR, (0,)),
    }
    books = replace(open_books(plant, MONDAY), **call)
    plan = solved(plant, "highs", replace(situation_of(plant, spot=[0.1, 0.1]), books=books))
    assert (flow(plan, "battery", "power"), shortfalls(plan)) == ([30, 0], {"afrr": 30})
    assert plan.as_json()["bill"]["grid"] == {"export": -3, "reserve afrr": -1.5, "activation afrr": -6}
