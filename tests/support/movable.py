"""A load that may move, alone on a grid whose price is the series `price`."""

from dataclasses import replace
from datetime import datetime

from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import Timeline
from tests.support.plants import MONDAY, flow, plant_of


def at(text):
    return datetime.fromisoformat(text).timestamp()


def on_a_grid(load, step="1h", **grid):
    return plant_of(
        {"it": {"bus": "power", **load}, "grid": {"type": "grid", "bus": "power", "buy": "price", **grid}},
        step,
    )


def drawn(plan):
    return [-kw + 0.0 for kw in flow(plan, "it", "power")]


def plan_from(plant, now, prices, state=None, holds=None, previous=None, optimiser=None, solver="highs"):
    """From `now`, which may lie inside a step, to the end of `prices`, which begin on Monday."""
    series = Series.regular(MONDAY, plant.control.step, prices)
    timeline = Timeline.ahead(now, series.end - MONDAY, plant.control.step, plant.zone).until(series.end)
    inputs = replace(PlanInputs.from_series(plant, timeline, {"price": series}, state), holds=holds or {})
    request = PlanRequest(inputs, previous, effort=Effort(solver, gap=0.0))
    return (optimiser or Optimiser(plant)).plan(request)


def rolled(plant, prices, carry=lambda state: state):
    """kW in each step when only the first step of each plan is carried out."""
    state, optimiser, kw = plant.initial_state(MONDAY), Optimiser(plant), []
    for step in range(len(prices)):
        plan = plan_from(plant, MONDAY + step * plant.control.step, prices, state, optimiser=optimiser)
        assert not plan.shortfalls
        state = carry(plant.advance(state, plan.activities(0), *plan.timeline.edges[:2].tolist()))
        kw.append(drawn(plan)[0])
    return kw
