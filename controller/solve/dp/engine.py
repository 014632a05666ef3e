"""The recursion chooses the commitments and the store's levels; the ordinary model then gives the flows."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stoker.controller.model.objective import as_weighed
from stoker.controller.model.structure import Structure, Structures
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.objective import Objective, Reference
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.prices import replacement_prices, salvage_prices
from stoker.controller.plant.units.store import Store
from stoker.controller.solve.dp.commitment_states import CommitmentStates, commitment_states
from stoker.controller.solve.dp.recursion import LEVELS, Recursion
from stoker.controller.solve.dp.scope import out_of_reach, require_within_reach
from stoker.controller.solve.dp.stages import (
    SHORTFALL_PRICE,
    commitments,
    decisions_of,
    stage_costs,
    without_memory,
)
from stoker.controller.solve.dp.stretches import joined, state_after, stretches
from stoker.controller.solve.request import PlanRequest
from stoker.controller.solve.solve_request import RequestSolver
from stoker.controller.timeline import Floats, Ints

BELOW_ANY_DEMAND = 1e-2  # the price of a missed target, against that of unserved demand


class _Models(NamedTuple):
    """The plant as the recursion sees one step, and as the flows of a stretch are then worked out."""

    stages: Structures
    earlier: Structures  # for a stretch that must end at the recursion's level
    last: Structures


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
        self._name, store = next(iter(plant.of_kind(Store).items()), ("", Store.model_validate(absent)))
        money = plant.objective.money
        end_value = store.end_value and money * store.end_value
        weighed = {"energy_cost": money * store.energy_cost, "end_value": end_value}
        self._store = store.model_copy(update=weighed)  # with its prices as the objective weighs them
        self._models = lru_cache(maxsize=2)(self._build_models)

    def plan(self, request: PlanRequest, seconds_left: Callable[[], float]) -> Plan:
        now, parts = request.inputs, stretches(request.inputs)
        if any(hold.has_setpoint or name == self._name for name, hold in now.holds.items()):
            raise out_of_reach("it cannot follow an override of a setpoint or of the store")
        objective = self._plant.objective
        models = self._models(objective if len(parts) == 1 else _fixed_over(self._plant, now))
        state, plans = now.state, []
        for part, (decisions, soc) in zip(parts, self._schedule(models.stages, now, parts), strict=True):
            last, inputs = part is parts[-1], replace(part, state=state)
            structure = (models.last if last else models.earlier).fitting(inputs)
            planning = RequestSolver(structure, PlanRequest(inputs, effort=request.effort), seconds_left)
            plans.append(
                planning.following(decisions, {} if last else {self._name: soc * self._store.capacity})
            )
            state = state_after(self._plant, state, plans[-1])
        return joined(now.timeline, plans)

    def _build_models(self, objective: Objective) -> _Models:
        plant = self._plant.model_copy(update={"objective": objective})
        no_end = {"end_value": 0.0, "final_soc": None}
        stores = {name: store.model_copy(update=no_end) for name, store in plant.of_kind(Store).items()}
        earlier = plant.model_copy(update={"units": plant.units | stores})
        return _Models(Structures(without_memory(plant)), Structures(earlier), Structures(plant))

    def _schedule(
        self, stages: Structures, now: PlanInputs, parts: list[PlanInputs]
    ) -> Iterator[tuple[dict[str, Ints], float]]:
        """For each stretch, the decisions by name and the store's level at its end."""
        store, profiles = self._store, as_weighed(self._plant, now)
        buying, selling = replacement_prices(self._plant, profiles), salvage_prices(self._plant, profiles)
        states, dearest = commitment_states(self._plant, now, buying), max(1e-3, *buying.values())
        soc = store.present_soc(now.state[self._name]) if self._name else store.initial_soc
        least = max(store.min_soc, store.reserve_soc or 0.0)
        grid = np.linspace(min(least, soc), max(store.max_soc, soc), LEVELS)
        in_a_step = store.capacity / now.timeline.hours.min()
        span = np.clip(store.setpoint_range(), -in_a_step / store.charge_efficiency, in_a_step).tolist()
        at_the_end = self._at_the_end(grid, (buying[store.bus] + selling[store.bus]) / 2, dearest)
        to_go, backwards = np.tile(at_the_end, (len(states.running), 1)), []
        for part in reversed(parts):
            structure = stages.fitting(part)
            ways = commitments(self._plant, structure)
            costs = stage_costs(structure, part, ways, self._name, span, dearest)
            recursion = Recursion(store, states, *self._pairs(states, structure, ways), grid, least)
            values = recursion.back(costs, part.timeline.hours, to_go)
            backwards.append((part, structure, ways, recursion, costs, values))
            to_go = values[0]
        state = states.first
        for part, structure, ways, recursion, costs, values in reversed(backwards):
            chosen, state, soc = recursion.forward(costs, part.timeline.hours, values, state, soc)
            yield {variable.name: ways[chosen, n] for n, variable in enumerate(decisions_of(structure))}, soc

    def _at_the_end(self, soc: Floats, usual_worth: float, dearest: float) -> Floats:
        store, worth = self._store, self._store.end_value
        if worth is None:
            worth = 0.0 if store.final_soc is not None else usual_worth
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


def _fixed_over(plant: Plant, now: PlanInputs) -> Objective:
    """The objective with the whole horizon's reference, so that every stretch weighs the aims alike."""
    aims = plant.objective
    if aims.reference or not aims.footprints:
        return aims
    amounts = {aim: share / aims.price_of(aim, plant, now.profiles) for aim, share in aims.footprints.items()}
    return aims.model_copy(update={"reference": Reference(cost=1.0, **amounts)})
