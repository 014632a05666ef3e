"""The recursion chooses the commitments and the store's course; the ordinary model then gives the flows."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from stoker.controller.model.structure import Structure, Structures
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.prices import replacement_prices, salvage_prices
from stoker.controller.plant.units.store import Store
from stoker.controller.solve.dp.commitment_states import CommitmentStates, memory_of
from stoker.controller.solve.dp.recursion import LEVELS, Recursion
from stoker.controller.solve.dp.scope import out_of_reach, require_within_reach
from stoker.controller.solve.dp.stages import (
    SHORTFALL_PRICE,
    commitments,
    decisions_of,
    forgetful,
    stage_costs,
)
from stoker.controller.solve.dp.stretches import joined, state_after, stretches
from stoker.controller.solve.request import PlanRequest
from stoker.controller.solve.solve_request import RequestSolver
from stoker.controller.timeline import Floats, Ints

BELOW_ANY_DEMAND = 1e-2  # the price of a missed target, against that of unserved demand


class DynamicProgramming:
    """Plans by Bellman's recursion over commitments and one store's state of charge."""

    def __init__(self, plant: Plant) -> None:
        require_within_reach(plant)
        self._plant = plant
        absent = {
            "type": "tank",
            "bus": next(iter(plant.buses)),
            "capacity": 1,
            "max_charge": 0,
            "max_discharge": 0,
        }
        self._name, self._store = next(iter(plant.of_kind(Store).items()), ("", Store.model_validate(absent)))
        self._stages = Structures(forgetful(plant))
        on_course = (
            {self._name: self._store.model_copy(update={"end_value": 0.0, "final_soc": None})}
            if self._name
            else {}
        )
        self._on_course = Structures(plant.model_copy(update={"units": plant.units | on_course}))
        self._whole = Structures(plant)

    def plan(self, request: PlanRequest, seconds_left: Callable[[], float]) -> Plan:
        now, parts = request.inputs, stretches(request.inputs)
        if any(hold.setpoint is not None or name == self._name for name, hold in now.holds.items()):
            raise out_of_reach("it cannot follow an override of a setpoint or of the store")
        state, plans = now.state, []
        for part, (decisions, soc) in zip(parts, self._course(now, parts), strict=True):
            last, inputs = part is parts[-1], replace(part, state=state)
            structure = (self._whole if last else self._on_course).fitting(inputs)
            planning = RequestSolver(structure, PlanRequest(inputs, effort=request.effort), seconds_left)
            plans.append(
                planning.following(decisions, {} if last else {self._name: soc * self._store.capacity})
            )
            state = state_after(self._plant, state, plans[-1])
        return joined(now.timeline, plans)

    def _course(self, now: PlanInputs, parts: list[PlanInputs]) -> Iterator[tuple[dict[str, Ints], float]]:
        """For each stretch, the decisions by name and the store's level at its end."""
        store, prices = self._store, replacement_prices(self._plant, now.profiles)
        memory, dearest = memory_of(self._plant, now), max(1e-3, *prices.values())
        soc = store.present_soc(now.state[self._name]) if self._name else store.initial_soc
        least = max(store.min_soc, store.reserve_soc or 0.0)
        grid = np.linspace(min(least, soc), max(store.max_soc, soc), LEVELS)
        in_a_step = store.capacity / now.timeline.hours.min()
        span = np.clip(store.setpoint_range(), -in_a_step / store.charge_efficiency, in_a_step).tolist()
        to_go, backwards = np.tile(self._at_the_end(now, grid, dearest), (len(memory.running), 1)), []
        for part in reversed(parts):
            structure = self._stages.fitting(part)
            ways = commitments(self._plant, structure)
            costs = stage_costs(structure, part, ways, self._name, span, dearest)
            recursion = Recursion(store, memory, *self._pairs(memory, structure, ways), grid, least)
            values = recursion.back(costs, part.timeline.hours, to_go)
            backwards.append((part, structure, ways, recursion, costs, values))
            to_go = values[0]
        state = memory.first
        for part, structure, ways, recursion, costs, values in reversed(backwards):
            chosen, state, soc = recursion.forward(costs, part.timeline.hours, values, state, soc)
            yield {variable.name: ways[chosen, n] for n, variable in enumerate(decisions_of(structure))}, soc

    def _at_the_end(self, now: PlanInputs, soc: Floats, dearest: float) -> Floats:
        store, worth = self._store, self._store.end_value
        if worth is None:
            buying, selling = (
                prices(self._plant, now.profiles)[store.bus]
                for prices in (replacement_prices, salvage_prices)
            )
            worth = 0.0 if store.final_soc is not None else (buying + selling) / 2
        missing = np.maximum((store.final_soc or 0.0) - soc, 0)
        return np.asarray(
            store.capacity * (BELOW_ANY_DEMAND * SHORTFALL_PRICE * dearest * missing - worth * soc)
        )

    def _pairs(self, memory: CommitmentStates, structure: Structure, ways: Ints) -> tuple[Ints, Ints]:
        """Each state with each commitment in which as many of each fleet are on."""
        fits = np.ones((len(memory.running), len(ways)), dtype=bool)
        for column, variable in enumerate(decisions_of(structure)):
            label, _, what = variable.name.rpartition("/")
            members = np.isin(memory.names, list(self._plant.groups.get(label, [label])))
            if what == "on" and members.any():
                fits &= memory.running[:, members].sum(axis=1)[:, None] == ways[:, column]
        states, fitting = np.nonzero(fits)
        return states, fitting
