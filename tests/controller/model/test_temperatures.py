"""Flow temperatures and boilers in series, solved by hand: in plans, and in the simulated plant."""

import pytest

from stoker.adapters.plant_file import parse_plant
from stoker.controller.errors import InputError
from stoker.controller.forecast.roles import role_of
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR
from stoker.sim.backtest import backtest
from stoker.sim.synthetic import synthetic_series
from tests.support.plants import MONDAY, flow, plan_of, plant_of, shortfalls

CURVE = {"series": "air", "at": [-10, 15], "values": [130, 80]}
AIR = [-20, 0, 5, 15]  # so the flow is at 130, 110, 100 and 80 °C
GAS_AND_DEMAND = """
gas: {type: supply, bus: gas, buy: 0.05}
heating: {type: demand, bus: heat, power: 120}
"""
BOILER = "boiler: {type: boiler, inputs: {gas: 200}, outputs: {heat: 200}}\n"
ENGINE = """
grid: {type: grid, bus: power, buy: 0.3, sell: 0.1}
engine: {type: chp, inputs: {gas: 400}, outputs: {power: 160, heat: 200}}
"""
TANK = """
tank: {type: tank, bus: heat, vessel: {volume: 100, usable_temperature: 70, full_temperature: 110},
       end_value: 0}
"""


def network(units, flow_temperature=CURVE, dump=False, **outlets):
    keys = {"flow_temperature": flow_temperature, "return_temperature": 70, "outlet_temperatures": outlets}
    return plant_of(GAS_AND_DEMAND + units, buses={"heat": keys | {"dump": dump}})


def simulated(plant, policy, **columns):
    series = {name: Series.regular(MONDAY, HOUR, values) for name, values in columns.items()}
    end = MONDAY + HOUR * len(next(iter(columns.values())))
    return backtest(plant, series, MONDAY, end, policy, planner=Optimiser(plant))


@pytest.mark.parametrize("solver", ["highs", "dp"])
def test_an_engine_cooler_than_the_flow_gives_its_share_and_the_boiler_the_rest(solver):
    """From 70 °C, an engine at 90 °C gives 20 K of the 60, 40, 30 and 10 K. Otherwise it gives all."""
    plan = plan_of(network(ENGINE + BOILER, engine=90), solver, air=AIR)
    assert flow(plan, "engine", "heat") == pytest.approx([40, 60, 80, 120])
    assert flow(plan, "boiler", "heat") == pytest.approx([80, 60, 40, 0])


def test_a_vessel_is_as_hot_as_its_full_temperature():
    plan = plan_of(network(TANK + BOILER), air=AIR)
    assert flow(plan, "tank", "heat") == pytest.approx([80, 120, 120, 120])
    assert flow(plan, "boiler", "heat") == pytest.approx([40, 0, 0, 0])


def test_the_flow_temperature_may_be_a_series():
    plan = plan_of(network(TANK + BOILER, "supply"), supply=[150, 120])
    assert flow(plan, "boiler", "heat") == pytest.approx([60, 24])


def test_an_engine_and_a_tank_share_the_cool_end():
    """At 130 °C the boiler gives the top 20 K. The tank gives the 20 K below, and so the lowest 20 too."""
    plan = plan_of(network(ENGINE + TANK + BOILER, engine=90), air=[-10])
    heat = {name: flow(plan, name, "heat")[0] for name in ("engine", "tank", "boiler")}
    assert heat == pytest.approx({"engine": 0, "tank": 80, "boiler": 40})


def test_a_tank_hotter_than_the_engine_is_charged_only_with_the_boiler_s_help():
    tank = TANK.replace("end_value: 0", "end_value: 0.2, max_charge: 60")
    plan = plan_of(network(ENGINE + tank + BOILER, 80, engine=90), steps=1)
    assert [flow(plan, name, "heat")[0] for name in ("engine", "tank", "boiler")] == [150, -60, 30]


def test_without_a_boiler_the_cool_heat_is_still_delivered_and_the_rest_is_short():
    plan = plan_of(network(TANK), air=[-10, 0])
    assert flow(plan, "tank", "heat") == pytest.approx([80, 120])
    assert shortfalls(plan) == {"heating": 40}


def test_heat_that_is_too_cool_to_use_is_dumped():
    plant = network(ENGINE.replace("sell: 0.1", "sell: 0.2") + BOILER, dump=True, engine=90)
    plan = plan_of(plant, air=[-10])
    assert (flow(plan, "boiler", "heat"), plan.dumped["heat"].round(4).tolist()) == ([80], [160])


PUMP = """
grid: {type: grid, bus: power, buy: 0.1}
pump:
  type: heat_pump
  inputs: {power: 50}
  outputs: {heat: 200}
  correction:
    series: air
    at: [-10, 15]
    rows: {series: heat.flow_temperature, at: [80, 130]}
    scale: {power: [[1.5, 1], [3, 2]]}
"""


def test_a_machine_follows_the_air_and_the_flow_temperature_at_once():
    """At 0 °C and 110 °C the rows give 1.3 and 2.6, and three fifths of the way between them is 2.08."""
    plant = network(PUMP)
    assert plant.series_names == ("air",)
    drawn = [-30 * 3, -30 * 2.08, -30 * 1]
    assert flow(plan_of(plant, air=[-10, 0, 15]), "pump", "power") == pytest.approx(drawn)
    run = simulated(plant, "mpc", air=[-10, 0, 15])
    assert run.history.flow("pump", "power") == pytest.approx(drawn, rel=1e-3)


def test_a_vessel_s_surroundings_may_be_a_series():
    """Full at 110 °C, it loses in proportion to 120 K and then to about 100 K."""
    tank = TANK.replace("110}", "110, u_value: 5, ambient_temperature: air}, initial: {soc: 1}")
    plant = plant_of(tank.replace("end_value: 0", "end_value: 0.1"))
    loss = plant.units["tank"].loss_per_hour
    first = 110 - 120 * loss
    expected = [(first - 70) / 40, (first - (first - 10) * loss - 70) / 40]
    assert plan_of(plant, air=[-10, 10]).units["tank"].soc == pytest.approx(expected)
    assert simulated(plant, "no-chp", air=[-10, 10]).simulator.socs["tank"] == pytest.approx(expected[1])


@pytest.mark.parametrize("policy", ["mpc", "heat-led"])
def test_the_simulated_boiler_holds_the_flow_temperature_behind_a_tank(policy):
    run = simulated(network(TANK + BOILER), policy, air=AIR)
    assert run.history.flow("boiler", "heat")[0] >= 40 - 1e-3
    assert run.history.flow("tank", "heat")[0] <= 80 + 1e-3
    assert (run.unserved_kwh, run.simulator.audit.breaches) == (pytest.approx(0, abs=1e-3), [])


@pytest.mark.parametrize("policy", ["mpc", "heat-led"])
def test_the_simulated_engine_gives_only_its_share(policy):
    run = simulated(network(ENGINE + BOILER, engine=90), policy, air=AIR)
    assert run.history.flow("boiler", "heat") == pytest.approx([80, 60, 40, 0], abs=3)
    assert run.unserved_kwh == pytest.approx(0, abs=1e-3)


def test_the_simulated_tank_alone_leaves_the_top_of_the_range_unserved():
    run = simulated(network(TANK), "no-chp", air=[-10] * 4)
    assert run.history.flow("tank", "heat") == pytest.approx([80] * 4, abs=0.01)
    assert run.unserved_kwh == pytest.approx(160, abs=0.1)
    assert run.simulator.audit.breaches == []


def test_a_series_that_only_a_bus_follows_is_weather_and_can_be_made_up():
    plant = network(BOILER, "supply")
    assert role_of(plant, "supply") == "weather"
    assert synthetic_series(plant, MONDAY, MONDAY + 24 * HOUR)["supply"].values.min() >= 70


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("flow_temperature: 90", "needs 'return_temperature'"),
        ("return_temperature: 60", "needs 'flow_temperature'"),
        ("flow_temperature: 50, return_temperature: 60", "above the return temperature of 60"),
        ("flow_temperature: {series: air, at: [0, 9], values: [80]}, return_temperature: 60", "unequal"),
        ("flow_temperature: 90, return_temperature: 60, outlet_temperatures: {boilr: 80}", "boiler"),
        ("flow_temperature: 90, return_temperature: 60, outlet_temperatures: {gas: 80}", "gives no heat"),
        ("flow_temperature: heat.return_temperature, return_temperature: 60", "cannot follow another"),
    ],
)
def test_mistakes_are_named(keys, message):
    text = f"version: 1\nbuses:\n  gas: {{carrier: fuel}}\n  heat: {{carrier: heat, {keys}}}\nunits:"
    with pytest.raises(InputError, match=message):
        parse_plant(text + (GAS_AND_DEMAND + BOILER).replace("\n", "\n  "))
