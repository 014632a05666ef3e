"""One day of a plan, as tables that an operator can print."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stoker.controller.loop.operator.wording import time_in_words
from stoker.controller.loop.topology import Topology
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.series import Series
from stoker.controller.timeline import HOUR, INSTANT, Floats
from stoker.hmi.periods import Period, interval_labels

Json = dict[str, Any]


def schedule(topology: Topology, inputs: PlanInputs, plan: Plan, day: Period) -> Json:
    """Hourly means, for the part of the day that the plan covers."""
    timeline = plan.timeline
    edges = np.unique(np.clip(day.edges(HOUR), timeline.start, timeline.end))
    columns = list(_columns(topology, inputs, plan, edges)) if len(edges) > 1 else []
    return {
        "title": day.title,
        "made": time_in_words(
            timeline.start, day.start - 1 if timeline.start >= day.start else day.start, day.zone
        ),
        "is_whole": timeline.end >= day.end - INSTANT,
        "times": interval_labels(edges, day.zone, ""),
        "columns": columns,
        "runs": list(_runs(topology, plan, day)),
    }


def _columns(topology: Topology, inputs: PlanInputs, plan: Plan, edges: Floats) -> Iterator[Json]:
    def column(name: str, measure: str, values: Floats, digits: int = 0) -> Json:
        return {
            "name": name,
            "measure": measure,
            "digits": digits,
            "values": (values.round(4) + 0.0).tolist(),
        }

    def hourly(values: Floats) -> Floats:
        return Series(plan.timeline.edges, np.asarray(values, dtype=float)).mean_over(edges)

    for name, unit in plan.units.items():
        if name in topology.converters and unit.output is not None:
            yield column(name, "kW", hourly(unit.output))
        elif name in topology.others:
            yield column(name, "kW", -hourly(np.sum(list(unit.flows.values()), axis=0)))
        elif name in topology.stores and unit.soc is not None:
            levels = np.append(topology.stores[name].present_soc(inputs.state[name]), unit.soc)
            yield column(name, "% at the end", 100 * np.interp(edges[1:], plan.timeline.edges, levels))
    for name, grid in topology.grids.items():
        if topology.carriers[grid.bus] != "fuel":
            yield column(name, "kW bought", hourly(plan.units[name].flows[grid.bus]))
            yield column(name, f"{topology.plant.site.currency}/kWh", hourly(inputs.profiles[name]["buy"]), 3)


def _runs(topology: Topology, plan: Plan, day: Period) -> Iterator[Json]:
    """When each machine that is switched starts and stops, to the step."""
    edges = plan.timeline.edges
    switching = [name for name, unit in topology.converters.items() if unit.switches]
    for name in (*switching, *topology.others):
        if (running := plan.units[name].running) is None:
            continue
        spells = edges[np.flatnonzero(np.diff(running.astype(int), prepend=0, append=0))].reshape(-1, 2)
        words = []
        for start, end in spells.tolist():
            if start < day.end and end > day.start:
                begins = time_in_words(max(start, day.start), day.start, day.zone)
                ends = "24:00" if end >= day.end else time_in_words(end, day.start, day.zone)
                words.append(f"{begins} to {ends}" + " at least" * (plan.timeline.end <= end < day.end))
        yield {"name": name, "spells": words}
