"""Hand-solved plants, and the sentence that each must get. Hourly steps, from midnight."""

import json
from dataclasses import replace

import pytest
from ruamel.yaml import YAML

from stoker.adapters.commands import read_command
from stoker.controller.explain import explain
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.loop.controller import Controller
from stoker.controller.loop.snapshot import Snapshot
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR
from tests.support.bench import Bench, wired_plant
from tests.support.plants import MONDAY, plant_of

# The boiler's heat costs 0.05. The engine burns 12.50 an hour, and its heat saves 5: its power costs 0.075.
SITE = """
grid: {type: grid, bus: power, buy: price}
gas: {type: supply, bus: gas, buy: 0.05}
engine: {type: chp, inputs: {gas: [250]}, outputs: {power: [100], heat: [100]}}
boiler: {type: boiler, inputs: {gas: 500}, outputs: {heat: 500}}
load: {type: demand, bus: power, power: 200}
heating: {type: demand, bus: heat, power: 300}
"""
ON = {"initial": {"running": True}}
BATTERY = {"type": "battery", "bus": "power", "capacity": 100, "max_charge": 50, "max_discharge": 50}


def moment_of(prices, buses=None, override=None, **units):
    site = YAML(typ="safe").load(SITE)
    site |= {name: unit and site.get(name, {}) | unit for name, unit in units.items()}
    plant = plant_of({name: unit for name, unit in site.items() if unit}, buses=buses)
    control = plant.control.model_copy(update={"horizon": len(prices) * HOUR, "mode": "shadow", "gap": 0.0})
    plant = plant.model_copy(update={"control": control})
    forecaster = Forecaster(plant, {"price": Series.regular(MONDAY, HOUR, prices)})
    controller = Controller(plant, forecaster, MONDAY, strict=True)
    if override:
        command = read_command(
            "override/engine/set", json.dumps(override).encode(), MONDAY, plant.zone, "mqtt"
        )
        assert controller.command(command, MONDAY).accepted
    request = controller.poll(Snapshot(MONDAY)).request
    controller.take_plan(request, Optimiser(plant).plan(request))
    for seconds in (0, 1):
        controller.poll(Snapshot(MONDAY + seconds))
    return controller.moment()


def said(name, moment):
    return "{}: {}".format(*explain(moment)[name])


@pytest.mark.parametrize(
    ("prices", "changes", "sentence"),
    [
        (
            [0.04, 0.04, 0.2],
            {},
            "Off until 02:00: power is cheaper than making it (0.040 against 0.075 EUR/kWh)",
        ),
        (
            [0.2, 0.04],
            {},
            "Running until 01:00: it makes power for less than that is worth (0.075 against 0.200 EUR/kWh)",
        ),
        (  # upkeep of 2 an hour and 0.01 a kWh
            [0.1, 0.1],
            {"engine": {"hourly_cost": 2, "energy_cost": 0.01}},
            "Off: power is cheaper than making it (0.100 against 0.105 EUR/kWh)",
        ),
        ([0.0749, 0.01], {}, "Off: power is cheaper than making it (0.0749 against 0.0750 EUR/kWh)"),
        (  # 2 × (0.1 − 0.075) × 100
            [0.1, 0.1, 0.01],
            {"engine": {"start_cost": 8}},
            "Off: a run now would gain at most 5.00 EUR, and a start costs 8.00 EUR",
        ),
        (
            [0.1, 0.01, 0.01],
            {"engine": {"min_up": "2h"}},
            "Off: it would pay now, but not over its whole minimum run",
        ),
        (
            [0.2, 0.2, 0.2],
            {"engine": {"min_down": "3h", "initial": {"running": False, "for": "1h"}}},
            "Off until 02:00: its minimum rest lasts until 02:00",
        ),
        (
            [0.01, 0.01, 0.01],
            {"engine": {"min_up": "2h", "initial": {"running": True, "for": "1h"}}},
            "Running until 01:00: its minimum run lasts until 01:00",
        ),
        (  # (0.075 − 0.05) × 100
            [0.05, 0.2],
            {"engine": {"start_cost": 8, **ON}},
            "Running: running on to 01:00 loses 2.50 EUR, and a new start costs 8.00 EUR",
        ),
        (
            [0.05, 0.2, 0.2],
            {"engine": {"min_down": "3h", **ON}},
            "Running: it pays again from 01:00, too soon for its minimum rest",
        ),
        (
            [0.2, 0.2],
            {"heating": {"power": 60}},
            "Off: even its least heat, 100 kW, is more than can be used or stored",
        ),
        (  # 40 × 0.1 + 60 × 0.02 is less than 7.50
            [0.1, 0.1],
            {"load": {"power": 40}, "grid": {"sell": 0.02}},
            "Off: the site needs only 40 kW of power, and the rest would fetch only 0.020 EUR/kWh",
        ),
        (  # it exports, so one more kWh is worth only 0.02; but 80 × 0.2 + 20 × 0.02 − 7.50 = 8.90
            [0.2, 0.2],
            {"load": {"power": 80}, "grid": {"sell": 0.02}},
            "Running: getting its power and heat another way would cost 8.90 EUR more an hour",
        ),
        (
            [0.01, 0.01],
            {"heating": {"power": 550}},
            "Running: the other units cannot cover the heat without it",
        ),
        ([0.01, 0.01], {"buses": {"heat": {"reserve": 0.8}}}, "Running: the reserve on heat needs it"),
        ([0.01, 0.01], {"engine": {"must_run": True}}, "Running: the plant file says that it must run"),
        ([0.2, 0.2], {"engine": {"available": 0}}, "Off: it is not available, or under maintenance"),
        (
            [0.2, 0.2],
            {"engine": {"max_starts_per_day": 1, "initial": {"starts_today": 1}}},
            "Off: it has had all its starts for today (1)",
        ),
        ([0.2, 0.2], {"override": {"run": False, "for": "90min"}}, "Off until 01:30: an operator's override"),
        (
            [0.2, 0.2],
            {"override": {"run": True}, "engine": {"min_down": "2h", "initial": {"for": "1h"}}},
            "Off until 01:00: the override waits for its minimum rest",
        ),
    ],
)
def test_an_engine(prices, changes, sentence):
    assert said("engine", moment_of(prices, **changes)) == sentence


def test_a_boiler_that_sets_the_price_and_one_that_is_dearer():
    old = {"type": "boiler", "inputs": {"gas": 625}, "outputs": {"heat": 500}}
    moment = moment_of([0.01, 0.01], old=old)

    assert (
        said("boiler", moment)
        == "Running: it is the cheapest source of the heat still needed, at 0.050 EUR/kWh"
    )
    assert said("old", moment).startswith("Off: heat is cheaper from other units (0.050 against 0.06")


def test_fuel_that_nobody_burns_still_has_its_price():
    pump = {"type": "heat_pump", "inputs": {"power": 100}, "outputs": {"heat": 400}}

    assert said("boiler", moment_of([0.04, 0.04], pump=pump)) == (
        "Off: heat is cheaper from other units (0.010 against 0.050 EUR/kWh)"
    )


def test_a_boiler_in_summer():
    assert said("boiler", moment_of([0.01, 0.01], heating={"power": 0})) == "Off: no heat is needed"


@pytest.mark.parametrize(
    ("prices", "keys", "sentence"),
    [
        (
            [0.01, 0.06],
            {"initial": {"soc": 0}},
            "Charging until 01:00: power is worth less now than at 01:00, when it is used "
            "(0.010 against 0.060 EUR/kWh)",
        ),
        (
            [0.06, 0.01],
            {"final_soc": 0.5},
            "Discharging until 01:00: power is worth more now than at 01:00, when it is refilled "
            "(0.060 against 0.010 EUR/kWh)",
        ),
        (
            [0.06, 0.06, 0.01],
            {"initial": {"soc": 0}, "targets": [{"at": "01:00", "soc": 0.5}]},
            "Charging until 01:00: it is to hold 50% at 01:00",
        ),
        ([0.06, 0.05], {"initial": {"soc": 0}}, "Idle: it is at its lowest level, and not worth refilling"),
        (
            [0.05, 0.06],
            {"final_soc": 0.5, "energy_cost": 0.02},
            "Idle: it is to hold 50% at 02:00",
        ),
    ],
)
def test_a_battery(prices, keys, sentence):
    assert said("battery", moment_of(prices, battery=BATTERY | {"end_value": 0} | keys)) == sentence


def test_a_grid_at_its_limit_and_a_load_that_goes_short():
    moment = moment_of([0.04, 0.04], grid={"max_import": 150}, engine=None)

    assert said("load", moment) == "50 kW short: the plant cannot give enough power"
    assert said("grid", moment) == "Buying at 0.040 EUR/kWh: it is at its import limit, 150 kW"


def test_a_source_is_held_back_at_a_negative_price():
    moment = moment_of([-0.02, 0.04], roof={"type": "source", "bus": "power", "power": 80})

    assert said("roof", moment) == "Limited to 0.0 kW: power is worth less than nothing (-0.020 EUR/kWh)"


def test_a_plan_without_prices_claims_none():
    moment = moment_of([0.04, 0.2])

    assert said("engine", replace(moment, plan=replace(moment.plan, prices={}))) == (
        "Off until 01:00: the plan found no cheaper way over its whole horizon"
    )


def test_what_outranks_the_plan():
    bench = Bench(wired_plant(), plan="fail")
    bench.run(2)
    assert said("boiler", bench.controller.moment()).endswith(
        "there is no plan (the solver died), so simple rules decide"
    )

    bench.poll(1, {"engine.fault": 1})
    assert said("engine", bench.controller.moment()) == "Out of Stoker's hands: it reports a fault"

    bench.send("mode", "safe")
    bench.poll()
    assert (
        said("boiler", bench.controller.moment()) == "Under its own controls: Stoker has let go of the plant"
    )


def test_an_order_that_is_not_the_plans_is_not_given_the_plans_reason():
    bench = Bench(wired_plant(), plan={"boiler": 400})
    bench.run(2, {"grid.connected": 0})

    assert said("engine", bench.controller.moment()).startswith("Running: its minimum run lasts until 02:0")
    assert said("grid", bench.controller.moment()) == "Disconnected: the site runs as an island"
