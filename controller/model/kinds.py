"""How a kind of unit joins the model: its module registers a `formulate` and an `audit`."""

from collections.abc import Callable, Iterator
from functools import cache, singledispatch
from importlib import import_module
from pkgutil import iter_modules

import numpy as np
from numpy.typing import ArrayLike

from stoker.controller import model
from stoker.controller.model.problem import Problem
from stoker.controller.plan import Schedule
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.units.base import Unit

TOLERANCE = 1e-3  # kW or kWh
RELATIVE_TOLERANCE = 1e-6

SITE_RULES: list[Callable[[Problem], None]] = []


@singledispatch
def formulate(unit: Unit, name: str, problem: Problem) -> None:
    """Add the entry `name` of the plant file to the problem, with a reader for its schedule."""
    raise NotImplementedError(f"no model is registered for units of type {unit.type!r}")


@singledispatch
def audit(unit: Unit, name: str, schedule: Schedule, now: PlanInputs) -> Iterator[str]:
    """Replay one machine's schedule with plain arithmetic, and say which rules it breaks."""
    raise NotImplementedError(f"no check is registered for units of type {unit.type!r}")


def site_rule(formulate_rule: Callable[[Problem], None]) -> Callable[[Problem], None]:
    """Registers a part of the model that belongs to no one unit. It follows the buses and the meters."""
    SITE_RULES.append(formulate_rule)
    return formulate_rule


@cache
def register_kinds() -> None:
    for module in iter_modules(model.__path__):
        import_module(f"{model.__name__}.{module.name}")


def above(values: ArrayLike, limit: ArrayLike, rule: str) -> Iterator[str]:
    """Name the first step in which `values` exceed `limit` by more than a solver's rounding."""
    if np.less_equal(values, np.add(limit, TOLERANCE)).all():
        return
    allowed = np.asarray(limit) + TOLERANCE + RELATIVE_TOLERANCE * np.abs(limit)
    yield from wherever(~(np.asarray(values) <= allowed), rule)


def apart(values: ArrayLike, expected: ArrayLike, rule: str) -> Iterator[str]:
    margin = RELATIVE_TOLERANCE * np.abs(expected)
    yield from above(np.abs(np.subtract(values, expected)), margin, rule)


def wherever(broken: ArrayLike, rule: str) -> Iterator[str]:
    if np.count_nonzero(broken):
        yield f"{rule} in step {np.argmax(broken) + 1}"
