"""How far the safe values must be lowered to keep the network operator's limits."""

from dataclasses import replace

from stoker.controller.billing.books import Books
from stoker.controller.loop.dispatch.bus_margins import BusMargins
from stoker.controller.loop.dispatch.dispatcher import RealTimeDispatcher
from stoker.controller.loop.dispatch.proposals import AtSafeValues
from stoker.controller.loop.poll_inputs import PollInputs
from stoker.controller.loop.safety.handback import Caps, as_order, hand_back


def caps_for(poll: PollInputs, books: Books) -> Caps:
    """Worked out at each poll, so that they are at hand when the loop fails or stops."""
    topology = poll.topology
    limits = {point: kw for point, kw in poll.measured.restrictions.items() if point.endswith("_limit")}
    capped = {
        name for grid, key in BusMargins(poll).operator_limits() for name in topology.limited_by(grid, key)
    }
    if not capped:
        return Caps({}, limits)
    off = {name: override for name, override in poll.overrides.items() if override.is_off}
    safe = {name: as_order(unit) for name, unit in hand_back(topology, (), Caps(), {}).items()}
    orders = (
        RealTimeDispatcher(topology, books).dispatch(AtSafeValues(safe), replace(poll, overrides=off)).orders
    )
    setpoints = ((name, orders[name].setpoint) for name in sorted(capped & orders.keys()))
    return Caps({name: kw for name, kw in setpoints if kw is not None}, limits)
