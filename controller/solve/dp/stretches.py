"""A long horizon as stretches that share one structure, and their plans joined again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stoker.controller.plan import Plan, Schedule, Shortfall
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.state import PlantState
from stoker.controller.timeline import Floats, Timeline

STRETCH = 168  # steps


def stretches(now: PlanInputs) -> list[PlanInputs]:
    """Each has the whole's state, for now."""
    timeline, parts = now.timeline, []
    for first in range(0, len(timeline), STRETCH):
        steps = Timeline(timeline.edges[first : first + STRETCH + 1], timeline.step, timeline.zone)
        profiles = {
            name: {key: values[first : first + STRETCH] for key, values in own.items()}
            for name, own in now.profiles.items()
        }
        parts.append(replace(now, timeline=steps, profiles=profiles))
    return parts


def state_after(plant: Plant, state: PlantState, plan: Plan) -> PlantState:
    edges = plan.timeline.edges.tolist()
    for step in range(len(plan.timeline)):
        state = plant.advance(state, plan.activities(step), edges[step], edges[step + 1])
    return state


def joined(timeline: Timeline, plans: Sequence[Plan]) -> Plan:
    missing: dict[tuple[str, str], float] = {}
    for shortfall in (shortfall for plan in plans for shortfall in plan.shortfalls):
        missing[shortfall.what, shortfall.cause] = (
            missing.get((shortfall.what, shortfall.cause), 0) + shortfall.kwh
        )
    return Plan(
        timeline=timeline,
        units={name: _joined_schedule([plan.units[name] for plan in plans]) for name in plans[0].units},
        dumped=_end_to_end([plan.dumped for plan in plans]),
        bill=_end_to_end([plan.bill for plan in plans]),
        metered=_end_to_end([plan.metered for plan in plans]),
        objective=sum(plan.objective for plan in plans),
        shortfalls=tuple(Shortfall(what, kwh, cause) for (what, cause), kwh in missing.items()),
    )


def _joined_schedule(parts: Sequence[Schedule]) -> Schedule:
    keys = [key for key in ("running", "output", "mode", "soc") if getattr(parts[0], key) is not None]
    columns: dict[str, Any] = {key: np.concatenate([getattr(part, key) for part in parts]) for key in keys}
    return Schedule(_end_to_end([part.flows for part in parts]), **columns)


def _end_to_end(parts: Sequence[Mapping[Any, Floats]]) -> dict[Any, Floats]:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
