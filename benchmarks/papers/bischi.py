"""The hospital, with each engine certified by itself: rules settled by the year or by the week."""

from collections.abc import Mapping
from math import log, nan

import numpy as np
import pandas as pd

from papers.common import PLANTS, Options, read_table, sample_weeks, show
from stoker.adapters.plant_file import parse_plant
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR, Timeline
from stoker.controller.year.plan import YearPlan, plan_year
from stoker.controller.year.weeks import weeks_between

STEP = 3 * HOUR
SEASONAL_RANGE = 5.0  # the paper's warm water varies about so much over the year
STEAM_HOURS = range(8, 18)  # the paper's steam is flat, and asked for only by day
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
    table = sample_weeks(with_the_paper_s_seasons(read_table(options.sites / "hospital.csv")), options)
    series = {
        str(name): Series.regular(table.index[0].timestamp(), HOUR, table[name].tolist()) for name in table
    }
    rows: list[list[object]] = [["", "EUR", "bound", "lowest efficiency of an engine in a week"]]
    for has_tank in (False, True):
        plant = _plant(has_tank)
        weeks = weeks_between(series["warm"].start, series["warm"].end, STEP, plant.zone)
        for settled, spans in (("by the year", [weeks]), ("each week", [[week] for week in weeks])):
            years = [_planned(plant, series, span) for span in spans]
            cost, bound = (
                sum(y.net_cost for y in years),
                sum(nan if y.bound is None else y.bound for y in years),
            )
            rules = plant.yearly.cogeneration.values()
            figures = (
                r.figures(week.amounts)["efficiency"] for y in years for week in y.weeks for r in rules
            )
            rows.append(
                [
                    f"{settled}, {'with' if has_tank else 'no'} tank",
                    cost,
                    bound,
                    f"{min(filter(None, figures)):.1%}",
                ]
            )
    show(f"The hospital, {len(weeks)} weeks", rows)


def _planned(plant: Plant, series: Mapping[str, Series], weeks: list[Timeline]) -> YearPlan:
    year = plan_year(plant, series, weeks, Optimiser(plant), explain=False)
    assert year.meets_its_rules and not year.plan.shortfalls
    return year


def _plant(has_tank: bool) -> Plant:
    """With the paper's rules alone."""
    plant = parse_plant(
        (PLANTS / "hospital.yaml").read_text() + (PLANTS.parent / "yearly" / "hospital.yaml").read_text()
    )
    certificates = {name: rule for name, rule in plant.yearly.cogeneration.items() if rule.credit}
    units = {name: unit for name, unit in plant.units.items() if name != "tank"}
    if has_tank:
        units["tank"] = plant.units["tank"].model_copy(update={"end_value": HEAT_PRICE})
    yearly = plant.yearly.model_copy(update={"cogeneration": certificates, "budgets": {}})
    control = plant.control.model_copy(update={"step": STEP, "time_limit": 30.0})
    return plant.model_copy(update={"units": units, "yearly": yearly, "control": control})
