"""The states of commitment: for each machine that remembers, whether it runs and for how many steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import ceil, inf

import numpy as np

from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter
from stoker.controller.timeline import INSTANT, Bools, Floats, Ints

BROKEN_RUN = 1e7  # a run that ends before min_up: chosen only when an outage leaves no other way


def ages(unit: Converter, step: float) -> tuple[int, int]:
    """How many ages of resting and of running must be told apart; none for a machine without memory."""
    down, up = (max(1, ceil((seconds - INSTANT) / step)) for seconds in (unit.min_down, unit.min_up))
    return (down, up) if max(down, up) > 1 or unit.start_kinds[0].cost or unit.start_energy else (0, 0)


@dataclass(frozen=True)
class CommitmentStates:
    """Enumerates the on/off states of the machines, and their transitions."""

    names: tuple[str, ...]
    running: Bools  # by state and machine
    successors: Ints  # by state and choice
    switching: Floats  # what each of those costs
    first: int


def commitment_states(plant: Plant, now: PlanInputs, prices: Mapping[str, float]) -> CommitmentStates:
    """`prices` are for the energy of a start, by bus, as the objective weighs it."""
    step, money = now.timeline.step, plant.objective.money
    units = {name: unit for name, unit in plant.of_kind(Converter).items() if any(ages(unit, step))}
    limits = [ages(unit, step) for unit in units.values()]
    starts = [
        money * u.start_kinds[0].cost + sum(kwh * prices[bus] for bus, kwh in u.start_energy.items())
        for u in units.values()
    ]
    states = list(
        product(*([(on, age) for on in (0, 1) for age in range(limit[on] + 1)] for limit in limits))
    )
    place = {state: number for number, state in enumerate(states)}
    choices = list(product((0, 1), repeat=len(units)))
    moves = [[[*map(_move, state, choice, limits, starts)] for choice in choices] for state in states]
    first = tuple(
        _present(name, unit, limit, now) for (name, unit), limit in zip(units.items(), limits, strict=True)
    )
    return CommitmentStates(
        names=tuple(units),
        running=np.array([[on for on, _ in state] for state in states], dtype=bool),
        successors=np.array([[place[tuple(after for after, _ in move)] for move in row] for row in moves]),
        switching=np.array([[sum(cost for _, cost in move) for move in row] for row in moves], dtype=float),
        first=place[first],
    )


def _move(
    state: tuple[int, int], run: int, limit: tuple[int, int], start: float
) -> tuple[tuple[int, int], float]:
    on, age = state
    if run == on:
        return (on, min(age + 1, limit[on])), 0.0
    if age < limit[on]:
        return (run, 1), BROKEN_RUN if on else inf
    return (run, 1), start * run


def _present(name: str, unit: Converter, limit: tuple[int, int], now: PlanInputs) -> tuple[int, int]:
    """An age of 0 is a machine that has only just switched, with its whole minimum time before it."""
    state = now.state[name]
    held = now.timeline.before(state.since + (unit.min_up if state.running else unit.min_down))
    return int(state.running), max(0, limit[state.running] - int(held.sum()))
