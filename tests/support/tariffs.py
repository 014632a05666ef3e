"""Small plants with tariffs."""

from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from tests.support.plants import plant_of


def site(grid="", engine="", more="", step="1h", **sections):
    """The grid sells at 0.10. The engine makes up to 100 kW, at 0.15 a kWh."""
    return plant_of(
        f"""
        grid: {{type: grid, bus: power, buy: 0.10, {grid}}}
        gas: {{type: supply, bus: gas, buy: 0.06}}
        engine: {{type: chp, inputs: {{gas: 250}}, outputs: {{power: 100}}, {engine}}}
        load: {{type: demand, bus: power, power: load}}
        {more}
        """,
        step,
        **sections,
    )


def solved(plant, solver, inputs):
    return Optimiser(plant).plan(PlanRequest(inputs, effort=Effort(solver, gap=0.0)))


def green(**sections):
    """A kWh from the grid: 0.10, 2.5 kWh of primary energy. From the engine: 0.15, 2 kWh, 0.4 kg."""
    return plant_of(
        """
        grid: {type: grid, bus: power, buy: 0.10, primary_energy: 2.5, co2: carbon}
        gas: {type: supply, bus: gas, buy: 0.075, primary_energy: 1, co2: 0.2}
        engine: {type: chp, inputs: {gas: 200}, outputs: {power: 100}}
        load: {type: demand, bus: power, power: 100}
        """,
        **sections,
    )
