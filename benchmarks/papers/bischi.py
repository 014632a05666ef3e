"""The hospital, with each engine certified by itself: rules settled by the year or by the week."""

from collections.abc import Mapping
from math import log, nan

import numpy as np
import pandas as pd

from papers.common import PLANTS, Options, read_table, sample_weeks, show
from stoker.adapters.plant_file import parse_plant
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.yearly import ALLOWANCE
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR, Timeline
from stoker.controller.year.reference import ReferencePlanner
from stoker.controller.year.week_plans import WeekPlanner
from stoker.controller.year.weeks import joined_steps, weeks_between

STEP = 4 * HOUR
SEASONAL_RANGE = 5.0  # the paper's warm water varies about so much over the year
STEAM_HOURS = range(8, 20)  # the paper's steam is flat, and asked for only by day
HEAT_PRICE = 0.061 / 0.92  # of what is left in the tank


def with_the_paper_s_seasons(table: pd.DataFrame) -> pd.DataFrame:
    """The stand-in's weeks of warm water vary by a factor of 3.4, and its steam follows the weather."""
    weekly = table["warm"].groupby(np.arange(len(table)) // 168).transform("mean")
    exponent = log(SEASONAL_RANGE) / log(weekly.max() / weekly.min()) - 1
    by_day = np.isin(np.arange(len(table)) % 24, STEAM_HOURS)
    return table.assign(
        warm=table["warm"] * (weekly / weekly.max()) ** exponent, steam=by_day * table["steam"].mean()
    )


def hospital(options: Options) -> None:
    """Each span is one plan with the rules as hard constraints, so that its gap is known."""
    table = sample_weeks(with_the_paper_s_seasons(read_table(options.sites / "hospital.csv")), options)
    series = {
        str(name): Series.regular(table.index[0].timestamp(), HOUR, table[name].tolist()) for name in table
    }
    rows: list[list[object]] = [["", "EUR", "bound", "lowest efficiency of an engine in a week"]]
    for has_tank in (False, True):
        planner = WeekPlanner(plant := _plant(has_tank), Optimiser(plant))
        weeks = weeks_between(series["warm"].start, series["warm"].end, STEP, plant.zone)
        for settled, spans in (("by the year", [weeks]), ("each week", [[week] for week in weeks])):
            cost, bound, lowest = zip(*(_planned(planner, series, span) for span in spans), strict=True)
            rows.append(
                [
                    f"{settled}, {'with' if has_tank else 'no'} tank",
                    sum(cost),
                    sum(bound),
                    f"{min(lowest):.1%}",
                ]
            )
    show(f"The hospital, {len(weeks)} weeks", rows)


def _planned(
    planner: WeekPlanner, series: Mapping[str, Series], weeks: list[Timeline]
) -> tuple[float, float, float]:
    """The net cost, its bound, and the lowest weekly efficiency."""
    plant = planner.plant
    inputs = PlanInputs.from_series(plant, joined_steps(weeks), series)
    limits = {ALLOWANCE.format(condition.name): 0.0 for condition in plant.yearly.conditions}
    best = ReferencePlanner(planner, inputs, limits).without(frozenset())
    assert not (best.missed or best.plan.shortfalls)
    by_week, rules = planner.split(best.inputs, best.plan, weeks), plant.yearly.cogeneration.values()
    efficiencies = [rule.figures(week.amounts)["efficiency"] or 1.0 for week in by_week for rule in rules]
    return (
        best.net_cost,
        best.net_cost * (1 - (nan if best.plan.gap is None else best.plan.gap)),
        min(efficiencies),
    )


def _plant(has_tank: bool) -> Plant:
    """With the paper's rules alone, and boilers that turn down to nothing, as a summer night needs."""
    plant = parse_plant(
        (PLANTS / "hospital.yaml").read_text() + (PLANTS.parent / "yearly" / "hospital.yaml").read_text()
    )
    certificates = {name: rule for name, rule in plant.yearly.cogeneration.items() if rule.credit}
    units = {name: unit for name, unit in plant.units.items() if name != "tank"}
    for name in ("steam_boiler", "water_boiler"):
        full = {
            side: {b: kw[-1] for b, kw in getattr(units[name], side).items()}
            for side in ("inputs", "outputs")
        }
        units[name] = units[name].model_copy(update={**full, "start_energy": {}})
    if has_tank:
        units["tank"] = plant.units["tank"].model_copy(update={"end_value": HEAT_PRICE})
    yearly = plant.yearly.model_copy(update={"cogeneration": certificates, "budgets": {}})
    control = plant.control.model_copy(update={"step": STEP, "time_limit": 30.0})
    return plant.model_copy(update={"units": units, "yearly": yearly, "control": control})
