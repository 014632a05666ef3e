"""Hand-solved. A digester offers 250 kW of gas, of which an engine can make 100 kW of power."""

import pytest
from pytest import approx

from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR
from stoker.sim.backtest import backtest
from tests.support.plants import MONDAY, SOLVERS, flow, plan_of, plant_of


def biogas(cost, gas=250):
    return plant_of(f"""
        grid: {{type: grid, bus: power, buy: 0.2, sell: spot}}
        digester: {{type: source, bus: gas, power: {gas}, curtail_cost: {cost}}}
        engine: {{type: chp, inputs: {{gas: 250}}, outputs: {{power: 100}}}}
        """)


@pytest.mark.parametrize("solver", [*SOLVERS, "dp"])
def test_gas_is_flared_only_where_selling_costs_more_than_flaring(solver):
    """Flaring an hour's gas costs 5. Without that, the engine would stop at both negative prices."""
    plan = plan_of(biogas(0.02), solver, spot=[0.1, -0.04, -0.06])
    assert flow(plan, "engine", "power") == [100, 100, 0]
    assert plan.cost == approx(-10 + 4 + 5)
    assert plan.as_json()["bill"]["digester"] == {"curtailment": 5}


def test_a_plan_meters_what_it_flares():
    assert plan_of(biogas(0, gas=300), spot=[0.1, -0.06]).as_json()["metered"] == {"digester.curtailed": 350}


def test_the_simulator_bills_the_gas_that_it_flares():
    plant = biogas(0.02, gas=300)
    series = {"spot": Series.regular(MONDAY, HOUR, [0.1, -0.06, 0.1])}
    simulator = backtest(plant, series, MONDAY, MONDAY + 3 * HOUR, planner=Optimiser(plant)).simulator
    flared = 900 + simulator.devices["engine"].energy["gas"]
    assert 400 <= flared < 450  # the engine takes a few minutes to come up
    assert simulator.devices["digester"].curtailed == approx(flared)
    assert simulator.bill["digester", "curtailment"] == approx(0.02 * flared)
