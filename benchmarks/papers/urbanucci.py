"""The school: the lengths of the rolling horizon (section 4.1), and the sizes (section 4.2)."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from papers.common import PLANTS, Options, read_table, sample_weeks, show, show_designs, sized
from stoker.adapters.plant_file import parse_plant
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.solve.dp.stretches import state_after
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import HOUR, Timeline

PREDICTION, CONTROL = (6, 12, 24, 36), (6, 12)  # hours
TABLE_5 = {
    "volume: 12.5": "volume: 50",
    "max_charge: 286.5": "max_charge: 2083",
    "max_discharge: 408": "max_discharge: 1920",
}
HEAT_PRICE = 0.04 / 0.8  # of what is left in the tank at the very end
GAP = 0.005


def horizons(options: Options) -> None:
    """The paper puts no value on the heat that is left at a horizon's end, and Stoker does."""
    table = sample_weeks(read_table(options.sites / "school.csv"), options)
    series = {
        str(name): Series.regular(table.index[0].timestamp(), HOUR, table[name].tolist()) for name in table
    }
    text = (PLANTS / "school.yaml").read_text()
    for old, new in TABLE_5.items():
        text = text.replace(old, new)
    plants = {
        "none": parse_plant(text.replace("type: tank", "type: tank\n    end_value: 0")),
        "estimated": parse_plant(text),
    }
    rows: list[list[object]] = [["end value, control horizon", *(f"{hours} h ahead" for hours in PREDICTION)]]
    for value, kept in (*(("none", hours) for hours in CONTROL), ("estimated", CONTROL[-1])):
        runs = (_rolled(plants[value], series, ahead, kept) if ahead >= kept else "" for ahead in PREDICTION)
        rows.append([f"{value}, {kept} h", *runs])
    show(f"The school's horizons: EUR in {len(table) // 24} days, and kWh unserved", rows)


def _rolled(plant: Plant, series: Mapping[str, Series], ahead: int, kept: int) -> str:
    edges, optimiser = series["heat"].edges, Optimiser(plant)
    state, cost, unserved = plant.initial_state(edges[0]), 0.0, 0.0
    for first in range(0, len(edges) - 1, kept):
        inputs = PlanInputs.from_series(
            plant, Timeline(edges[first : first + ahead + 1], HOUR, plant.zone), series, state
        )
        plan = optimiser.plan(PlanRequest(inputs, effort=Effort(gap=GAP, time_limit=2.0, most_nodes=1)))
        cost += sum(money[:kept].sum() for money in plan.bill.values())
        unserved += np.sum((inputs.profiles["heating"]["power"] + plan.units["heating"].flows["heat"])[:kept])
        state = dict(
            state_after(plant, state, replace(plan, timeline=plan.timeline.until(edges[first] + kept * HOUR)))
        )
    tank = plant.units["tank"]
    gained = (state["tank"].soc - tank.initial_soc) * tank.capacity
    return f"{cost - HEAT_PRICE * gained:,.0f} ({max(unserved, 0):,.0f})"


def school(options: Options) -> None:
    show_designs("The school", sized("school.yaml", read_table(options.sites / "school.csv"), options))
