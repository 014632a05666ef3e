"""Small plants and their plans, for hand-solved tests."""

from datetime import datetime
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML

from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import Timeline

DATA = Path(__file__).parents[1] / "data"
MONDAY = datetime.fromisoformat("2026-01-12T00:00:00+01:00").timestamp()
SOLVERS = ("highs", "cbc")
BUSES = {"power": "electricity", "heat": "heat", "steam": "heat", "cold": "cooling", "gas": "fuel"}


def plant_of(units, step="1h", buses=None, **sections):
    """`units` is a mapping or YAML text. The usual buses are there; `buses` adds keys such as dump."""
    all_buses = {name: {"carrier": carrier} for name, carrier in BUSES.items()}
    for name, keys in (buses or {}).items():
        all_buses[name] = all_buses.get(name, {}) | keys
    return Plant.model_validate(
        {
            "version": 1,
            "site": {"timezone": "Europe/Berlin"},
            "control": {"step": step},
            "buses": all_buses,
            "units": YAML(typ="safe").load(units) if isinstance(units, str) else units,
        }
        | {key: YAML(typ="safe").load(text) for key, text in sections.items()}
    )


def situation_of(plant, steps=None, start=MONDAY, holds=None, state=None, **series):
    """Each series is a list with one value for each step."""
    step = plant.control.step
    steps = steps or len(next(iter(series.values())))
    timeline = Timeline.regular(start, steps * step, step, plant.zone)
    known = {name: Series.regular(start, step, values) for name, values in series.items()}
    made = PlanInputs.from_series(plant, timeline, known, state)
    return PlanInputs(timeline, made.profiles, made.state, holds or {})


def plan_of(plant, solver="highs", **inputs):
    request = PlanRequest(situation_of(plant, **inputs), effort=Effort(solver, gap=0.0))
    return Optimiser(plant).plan(request)


def flow(plan, unit, bus):
    return np.round(plan.units[unit].flows[bus], 4).tolist()


def running(plan, unit):
    return plan.units[unit].running.astype(int).tolist()


def shortfalls(plan):
    totals = {}
    for shortfall in plan.shortfalls:
        totals[shortfall.what] = round(totals.get(shortfall.what, 0) + shortfall.kwh, 4)
    return totals
