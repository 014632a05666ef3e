"""Curves as they really are: polynomials, and efficiency that follows a tank's temperature.

    exact flow = correction · polynomial(output) · factor(the tank's mean temperature in the step)

The linear program has the straight pieces, at the tank's present temperature. The difference is a deviation,
which only the nonlinear engines set free.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from math import sqrt

import casadi as ca
import numpy as np

from stoker.controller.model.problem import Problem, Vector, previous
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.curves import Curve, StoreCorrection
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import Profiles
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import Floats

SMALLEST_FACTOR = 1e-9


def store_corrections(plant: Plant) -> list[tuple[str, StoreCorrection]]:
    machines = plant.of_kind(Converter).items()
    return [(name, c.store_correction) for name, unit in machines for c in unit.curves if c.store_correction]


def adjust_to_exact(
    curve: Curve,
    lead: str,
    problem: Problem,
    straight: Mapping[str, Vector],
    running: Vector,
    output: Vector,
    factors: Mapping[str, Vector],
) -> dict[str, Vector]:
    """What to add to one machine's `straight` flows. `output` is before any correction."""
    follows = curve.store_correction
    buses = dict.fromkeys([*curve.polynomials, *(follows.scale if follows else ())])
    exact = {
        bus: factors[bus] * _polynomial(terms, running, output) for bus, terms in curve.polynomials.items()
    }
    return {
        bus: _adjustment(
            f"{lead}/{curve.name}/{bus}", problem, straight[bus], exact.get(bus, straight[bus]), follows, bus
        )
        for bus in buses
    }


def _polynomial(terms: Sequence[float], running: Vector, output: Vector) -> Vector:
    return terms[0] * running + sum(term * output**power for power, term in enumerate(terms) if power)


def _adjustment(
    name: str, problem: Problem, straight: Vector, exact: Vector, follows: StoreCorrection | None, bus: str
) -> Vector:
    deviation = problem.deviation(f"{name} deviation")
    if follows is None or bus not in follows.scale:
        deviation.exact = exact - straight
        return deviation.variable.symbols
    store = problem.plant.of_kind(Store)[follows.store]
    present = problem.given(
        lambda now: follows.factors_at(store.gauge(store.present_soc(now.state[follows.store])))[bus], 1
    )

    def follow_the_store() -> None:
        stock = next(stock for stock in problem.stocks if stock.name == follows.store)
        capacity = problem.given(lambda now: store.calibrated(now.profiles[follows.store]).capacity, 1)
        soc = (stock.level.symbols + previous(stock.level.symbols, stock.opening.symbols)) / 2 / capacity
        deviation.exact = (
            exact * _interpolated(store.gauge(soc), follows.at, follows.scale[bus]) - present * straight
        )

    problem.when_connected(follow_the_store)
    return (present - 1) * straight + deviation.variable.symbols


def _interpolated(place: Vector, at: Sequence[float], values: Sequence[float]) -> Vector:
    pieces = zip(pairwise(at), pairwise(values), strict=True)
    return values[0] + sum(
        (end - start) * (ca.fmin(ca.fmax(place, a), b) - a) / (b - a) for (a, b), (start, end) in pieces
    )


def largest_flow(curve: Curve, bus: str) -> float:
    scale = curve.store_correction.scale.get(bus, (1.0,)) if curve.store_correction else (1.0,)
    return (max(map(abs, curve.flows[bus])) + curve.error) * max(scale)


def allowed_miss(curve: Curve) -> float:
    """The kW by which a flow on the exact curve may lie off the points."""
    factors = [max(factors) for factors in curve.correction.scale.values()] if curve.correction else []
    return 1.01 * sqrt(len(curve.flows)) * curve.error * max([1.0, *factors])


def with_planned_levels(plant: Plant, now: PlanInputs, plan: Plan) -> PlanInputs:
    """With what `store_factor` needs in the profiles of the machines that follow a store."""
    profiles = dict(now.profiles)
    for name, follows in store_corrections(plant):
        store, after = plant.of_kind(Store)[follows.store], np.asarray(plan.units[follows.store].soc)
        before = np.concatenate([[store.present_soc(now.state[follows.store])], after[:-1]])
        profiles[name] = {**profiles[name], f"store/{follows.store}": store.gauge((before + after) / 2)}
    return replace(now, profiles=profiles)


def store_factor(curve: Curve, bus: str, profiles: Profiles) -> Floats | float:
    follows = curve.store_correction
    if follows is None or bus not in follows.scale:
        return 1.0
    return np.maximum(follows.factors_at(profiles[f"store/{follows.store}"])[bus], SMALLEST_FACTOR)
