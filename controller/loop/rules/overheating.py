"""Room for the heat of an engine's minimum run, so that it neither overheats a bus nor is cut short."""

from collections.abc import Collection
from math import inf

import numpy as np

from stoker.controller.loop.dispatch.bus_margins import LOOK_AHEAD
from stoker.controller.loop.dispatch.trial import TrialDispatch
from stoker.controller.loop.dispatch.unit_dispatch import UnitDispatch
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.topology import Topology
from stoker.controller.timeline import HOUR

DUST = 1e-3  # kWh


def most_heat(
    topology: Topology,
    trial: TrialDispatch,
    present: CurrentStep,
    engine: UnitDispatch,
    zone: Collection[str],
    span: tuple[float, float],
) -> float:
    """The kW that it may give now, and still run at its least through the rest of `span`; 0 if it could not.

    `zone` is a bus and those joined to it. The load is as measured, and changes as the forecast does.
    """
    buses, timeline = [trial.buses[bus] for bus in zone], present.timeline
    if any(margin.exports for margin in buses):
        return inf
    makers = [machine for name, machine in trial.machines.items() if topology.gives[name].intersection(zone)]
    load = sum(sum(maker.flow(margin.name) for maker in makers) - margin.net for margin in buses)
    running = (
        m for m in makers if m is engine or (m.duty.mode and topology.converters[m.name].type == "chp")
    )
    least = sum(machine.rating.least.get(bus, 0.0) for machine in running for bus in zone)
    own = sum(engine.rating.least.get(bus, 0.0) for bus in zone)
    forecast = np.zeros(len(timeline))
    forecast += sum(present.profiles[name]["power"] for bus in zone for name in topology.demands_on[bus])
    hours = np.diff(timeline.edges.clip(span[0], max(span))) / HOUR
    excess = ((least - load - (forecast - forecast[0])) * hours)[hours > 0]
    stores = [(topology.stores[s.name], s.level) for m in buses for s in m.stores if s.level is not None]
    if not stores:
        return 0.0 if excess.max(initial=0.0) > DUST else max(own + load - least, own)
    space = sum((1 - level) * unit.capacity * (unit.max_soc - unit.min_soc) for unit, level in stores)
    spare = float(space - excess.cumsum().max(initial=-inf))
    return own + spare * HOUR / max(LOOK_AHEAD, topology.control.poll) if spare >= 0 else 0.0
