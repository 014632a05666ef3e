"""Each snippet of docs/model/recipes.md, in surroundings that make its best use plain."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from ruamel.yaml import YAML

from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR
from stoker.sim.backtest import backtest
from tests.support.pages import code_by_heading
from tests.support.plants import MONDAY, SOLVERS, plan_of, plant_of

SNIPPETS = code_by_heading("model/recipes.md", "yaml")
BUSES = {"water": {"carrier": "fuel"}, "far_heat": {"carrier": "heat"}}
AROUND = YAML(typ="safe").load("""
gas: {type: supply, bus: gas, buy: 0.03}
market: {type: grid, bus: power, buy: {series: price, offset: 0.01}, sell: price}
mains: {type: grid, bus: power, buy: price}
heat_supply: {type: supply, bus: heat, buy: heat_price}
far_supply: {type: supply, bus: far_heat, buy: 0.1}
""")
KWH_PER_K = 4.186 / 3.6  # of a cubic metre of water


@dataclass
class Case:
    """A series named after a bus is a demand on it. `flows` is kW by unit and bus."""

    around: str
    series: dict
    flows: dict
    warm: str = ""  # a unit that is running at the start
    buses: dict = field(default_factory=dict)
    simulated: dict = field(default_factory=dict)  # where the physics must differ from the plan


CASES = {
    # At full fuel, half of the heat costs half of the 20 kW.
    "Extraction turbine": Case(
        "gas market", {"price": [0.2, 0.2], "heat": [50, 100]}, {"turbine.power": [80, 70]}, "turbine"
    ),
    # Without the bypass it could not run for 40 kW of heat.
    "Heat recovery with a bypass": Case(
        "gas market",
        {"price": [0.2, 0.2], "heat": [40, 170]},
        {"turbine.power": [100, 100], "turbine.heat": [40, 170]},
        "turbine",
    ),
    "Combined cycle": Case("gas", {"power": [75, 155]}, {"block.gas": [-160, -305]}, "block"),
    # Cold: an hour's delay, then 60 kW more in each hour. The simulator's means are those of a true ramp.
    "Hot and cold starts": Case(
        "gas market",
        {"price": [0.3] * 4},
        {"steam_unit.power": [0, 60, 90, 90]},
        simulated={"steam_unit.power": [0, 30, 82.5, 90]},
    ),
    "Auxiliary power": Case(
        "gas mains", {"price": [0.1] * 3, "heat": [200, 125, 0]}, {"mains.power": [6, 4, 1]}, "boiler"
    ),
    # The dearest hour gets the rate, and the next what is left of the day's 300 kWh.
    "Fuel limited by rate and by day": Case(
        "market", {"price": [0.2, 0.4, 0.3]}, {"biogas.gas": [0, 200, 100]}
    ),
    # The holder is full after an hour and a half; the rest is burnt in the better cheap hour.
    "Gas holder": Case("market", {"price": [0.1, 0.12, 0.3]}, {"engine.power": [0, 20, 100]}),
    # Two hours' water in the dear one, at 95 % for the head.
    "Hydro with a reservoir": Case(
        "market", {"price": [0.05, 0.2], "river": [1, 1], "head": [95, 95]}, {"pelton.power": [0, 1615]}
    ),
    # 90 kW and its reserve need both engines, which burn 2 · 100 + 30 · 180 / 70; one would burn 254.
    "Island": Case(
        "gas",
        {"power": [65, 90]},
        {"gas.gas": [190, 200 + 30 * 18 / 7]},
        "diesel",
        {"power": {"reserve": 0.2}},
    ),
    "Heat networks linked with losses": Case(
        "heat_supply far_supply",
        {"heat_price": [0.05, 0.2], "heat": [90, 90], "far_heat": [90, 90]},
        {"heat_supply.heat": [190, 0], "far_supply.far_heat": [0, 190]},
    ),
    "Heat at two temperatures": Case(
        "gas", {"steam": [90, 0], "heat": [180, 90]}, {"gas.gas": [300, 100], "letdown.heat": [180, 90]}
    ),
    # Half of the heat dumped takes half of the fans' 4 kW.
    "Heat dumped by one machine, with its fans": Case(
        "gas market", {"price": [0.2] * 3, "heat": [120, 60, 0]}, {"engine.power": [100, 98, 96]}, "engine"
    ),
    # Power and steam are both given: 50 kW more of each from the lowest point would take 130 kW more gas.
    "Two degrees of freedom": Case(
        "gas", {"power": [100, 50], "steam": [197.5, 157]}, {"gas.gas": [380, 260]}, "turbine"
    ),
    # At 0 °C the heating gives 72 kW for 30.
    "Reversible heat pump": Case(
        "mains",
        {"price": [0.1] * 3, "air": [10, 0, 30], "heat": [60, 60, 0], "cold": [0, 0, 60]},
        {"mains.power": [20, 25, 15]},
        "heat_pump",
    ),
    "Absorption chiller": Case(
        "mains heat_supply",
        {"price": [0.1] * 2, "heat_price": [0.02] * 2, "cold": [35, 70]},
        {"heat_supply.heat": [50, 100], "mains.power": [1, 2]},
    ),
    # 10 m³ over 6 K.
    "Cold store": Case(
        "mains",
        {"price": [0.1, 0.3], "cold": [0, 90]},
        {"chiller.cold": [60 * KWH_PER_K, 90 - 60 * KWH_PER_K]},
    ),
    # c = 40 · (1 − the mean level) = 40 · (0.5 − c / 200) gives 50/3; the next hour, two thirds of that.
    "Battery whose power tapers": Case(
        "mains", {"price": [0.1, 0.1]}, {"battery.power": [-50 / 3, -100 / 9]}
    ),
    # 45 K of heat go in, and 35 K come out. Losses through 5.5 m² are 0.1 kW when cold and 0.2 kW when hot.
    "Tank that cools below its usable temperature": Case(
        "heat_supply",
        {"heat_price": [0.5, 0.01, 0.5], "heat": [50, 0, 50]},
        {"tank.heat": [0, -45 * KWH_PER_K - 0.19, 35 * KWH_PER_K - 0.22]},
    ),
    "A level at a given time, and a reserve": Case(
        "heat_supply", {"heat_price": [0.1, 0.3, 0.2], "heat": [0, 50, 100]}, {"tank.heat": [-50, 10, 70]}
    ),
    # At 0.075 a kWh, the engine makes what the limit leaves in the cheap hour, and all it may later.
    "Maintenance, and an import limit that varies": Case(
        "gas",
        {"price": [0.05, 0.2, 0.2], "limit": [30, 80, 80], "power": [80] * 3},
        {"engine.power": [50, 0, 80]},
        "engine",
    ),
}


def plant_for(recipe):
    case, units = CASES[recipe], YAML(typ="safe").load(SNIPPETS[recipe])
    units |= {name: AROUND[name] for name in case.around.split()}
    for bus in case.series.keys() & {"power", "heat", "far_heat", "steam", "cold"}:
        units[f"{bus} demand"] = {"type": "demand", "bus": bus, "power": bus}
    if case.warm:
        units[case.warm]["initial"] = {"running": True}
    return plant_of(units, buses=BUSES | case.buses)


def backtest_of(recipe, policy):
    plant, values = plant_for(recipe), CASES[recipe].series
    series = {name: Series.regular(MONDAY, HOUR, hourly) for name, hourly in values.items()}
    return backtest(plant, series, MONDAY, next(iter(series.values())).end, policy, planner=Optimiser(plant))


def test_every_recipe_has_a_case():
    assert SNIPPETS.keys() == CASES.keys()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("recipe", CASES)
def test_plan(recipe, solver):
    plan = plan_of(plant_for(recipe), solver, **CASES[recipe].series)
    assert not plan.shortfalls
    for key, kw in CASES[recipe].flows.items():
        unit, bus = key.split(".")
        assert plan.units[unit].flows[bus] == pytest.approx(kw, abs=0.02)


@pytest.mark.parametrize("recipe", CASES)
def test_backtest(recipe):
    """Simulated machines take a few minutes to start and to ramp."""
    result = backtest_of(recipe, "mpc")
    assert (result.simulator.audit.breaches, result.failed_plans) == ([], 0)
    assert result.unserved_kwh == pytest.approx(0, abs=1e-3)
    for key, kw in (CASES[recipe].flows | CASES[recipe].simulated).items():
        assert result.history.flow(*key.split(".")) == pytest.approx(kw, abs=0.05 * np.abs(kw).max())


@pytest.mark.parametrize("recipe", CASES)
def test_rules_serve_the_demand_within_the_limits(recipe):
    result = backtest_of(recipe, "heat-led")
    assert result.simulator.audit.breaches == []
    assert result.unserved_kwh == pytest.approx(0, abs=1e-3)
