"""How far the safe values must be lowered to keep the network operator's limits."""

from dataclasses import replace
from math import inf

from stoker.controller.billing.books import Books
from stoker.controller.loop.dispatch.bus_margins import BusMargins
from stoker.controller.loop.dispatch.dispatcher import RealTimeDispatcher
from stoker.controller.loop.dispatch.proposals import AtSafeValues
from stoker.controller.loop.poll_inputs import PollInputs
from stoker.controller.loop.safety.handback import Caps, as_order, hand_back

NO_LIMIT = 1e7  # kW: a point shows such a value while the network operator asks for nothing


def caps_for(poll: PollInputs, books: Books) -> Caps:
    """Worked out at each poll, so that they are at hand when the loop fails or stops."""
    topology = poll.topology
    limits = {point: kw for point, kw in poll.measured.restrictions.items() if point.endswith("_limit")}
    binding = (at for at, kw in BusMargins(poll).operator_limits().items() if _is_in_reach(poll, *at, kw))
    capped = {name for grid, key in binding for name in topology.limited_by(grid, key)}
    if not capped:
        return Caps({}, limits)
    off = {name: override for name, override in poll.overrides.items() if override.is_off}
    safe = {name: as_order(unit) for name, unit in hand_back(topology, (), Caps(), {}).items()}
    orders = (
        RealTimeDispatcher(topology, books).dispatch(AtSafeValues(safe), replace(poll, overrides=off)).orders
    )
    setpoints = ((name, orders[name].setpoint) for name in sorted(capped & orders.keys()))
    return Caps({name: kw for name, kw in setpoints if kw is not None}, limits)


def _is_in_reach(poll: PollInputs, grid: str, key: str, limit: float) -> bool:
    """Whether the units could pass it, with all machines at full load and all sources at their safe
    limits."""
    if limit >= NO_LIMIT:
        return False
    topology, bus = poll.topology, poll.topology.grids[grid].bus
    if key == "max_import":
        others = (name for name in poll.estimate.flows if name != grid)
        kw = sum(max(-poll.estimate.flows[name].get(bus, 0.0), 0.0) for name in others)
    else:
        points = (topology.plant.points.get(f"{name}.setpoint") for name in topology.sources_on[bus])
        kw = sum(inf if point is None or point.safe is None else point.safe for point in points)
    return kw + topology.size_of(bus) > limit
