"""A plant whose yearly rules can be solved by hand.

An hour of the engine burns 100 kWh of gas for 5.00, and makes 40 kWh of power and 50 of heat. It saves 40
times the price of power, and 2.50 of the boiler's gas if the heat is needed. It is 90 % efficient then, and
40 % otherwise.
"""

from datetime import datetime

import numpy as np

from stoker.adapters.plant_file import parse_plant
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import DAY
from stoker.controller.year.plan import plan_year
from stoker.controller.year.weeks import weeks_between

NEW_YEAR = datetime.fromisoformat("2027-01-01T00:00:00+00:00").timestamp()
PLANT = """\
version: 1
site: {timezone: UTC}
control: {step: STEP, horizon: HORIZON, gap: 0}
buses:
  power: {carrier: electricity}
  heat: {carrier: heat, dump: true}
  gas: {carrier: fuel}
units:
  grid: {type: grid, bus: power, buy: price, co2: 0.1}
  gas: {type: supply, bus: gas, buy: 0.05, co2: 0.2}
  engine: {type: chp, inputs: {gas: [100]}, outputs: {power: [40], heat: [50]}}
  boiler: {type: boiler, inputs: {gas: 100}, outputs: {heat: 100}}
  load: {type: demand, bus: power, power: 40}
  heating: {type: demand, bus: heat, power: heat}
"""
REFERENCES = "reference_power: 0.5, grid_factor: 0.8, reference_heat: 1"


def plant_text(rest, step="1h", horizon="4h"):
    return PLANT.replace("STEP", step).replace("HORIZON", horizon) + rest


def plant_with(rest, **control):
    return parse_plant(plant_text(rest, **control))


def budget(per, at_most):
    return f"yearly: {{budgets: {{rule: {{per: {per}, at_most: {at_most}}}}}}}\n"


def cogeneration(keys):
    return f"yearly: {{cogeneration: {{rule: {{unit: engine, {keys}}}}}}}\n"


def until_new_year(step=DAY, **columns):
    """Series whose last value ends with the year."""
    return {name: Series.regular(NEW_YEAR - step * len(v), step, v) for name, v in columns.items()}


def year_of(rest, **days):
    """Planned in steps of a day."""
    plant, series = plant_with(rest, step="1d", horizon="1d"), until_new_year(**days)
    weeks = weeks_between(series["price"].start, NEW_YEAR, DAY, "UTC")
    return plan_year(plant, series, weeks, Optimiser(plant))


def days_run(year):
    return np.flatnonzero(year.plan.units["engine"].running).tolist()
