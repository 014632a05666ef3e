"""Orders for the kinds of unit that the loop knows only by the capabilities of `Unit`."""

from collections.abc import Mapping
from dataclasses import replace

from stoker.controller.loop.dispatch.bus_margins import LOOK_AHEAD, BusMargin, BusMargins, FlexibleFlow
from stoker.controller.loop.dispatch.proposals import Proposal
from stoker.controller.loop.dispatch.trial import TrialDispatch
from stoker.controller.loop.orders import ANYTHING, NOTHING_ELSE, Order
from stoker.controller.loop.poll_inputs import PollInputs
from stoker.controller.plant.state import Activity

DUST = 1e-3  # kW


def propose_others(
    poll: PollInputs, proposal: Proposal, margins: BusMargins, trial: TrialDispatch
) -> dict[str, Order]:
    """Their orders as proposed. Their flows go into the trial, where the flexible ones may still be moved."""
    orders = {}
    for name in poll.topology.others:
        order = orders[name] = _order(poll, name, proposal)
        room = margins.flexibility(name)
        if room is None or order.run is False:
            trial.add(order.flows)
            continue
        bus, setpoint = poll.topology.bus_of(name), order.setpoint or 0.0
        flow = min(max(setpoint * _direction(poll, name, room.give), -room.take), room.give)
        trial.add({bus: flow})
        trial.buses[bus].flexible.append(FlexibleFlow(name, flow, room))
    return orders


def moved_others(poll: PollInputs, margin: BusMargin, orders: Mapping[str, Order]) -> dict[str, Order]:
    """The orders of a bus's flexible units, at the flows that balancing has left them."""
    moved = {}
    for unit in margin.flexible:
        order, setpoint = orders[unit.name], unit.flow * _direction(poll, unit.name, unit.room.give) + 0.0
        tolerates = order.tolerates if abs(setpoint - order.need) < DUST else NOTHING_ELSE
        moved[unit.name] = replace(
            order, setpoint=setpoint, need=setpoint, flows={margin.name: unit.flow}, tolerates=tolerates
        )
    return moved


def _direction(poll: PollInputs, name: str, give: float) -> int:
    """The sign of its flow into the bus at a positive setpoint."""
    return 1 if give > 0 or poll.topology.is_two_way(name) else -1


def _order(poll: PollInputs, name: str, proposal: Proposal) -> Order:
    topology, state, override = poll.topology, poll.estimate.states[name], poll.overrides.get(name)
    unit = topology.plant.machines[name]
    wanted = (
        proposal.activity(name)
        or unit.unplanned(state, poll.time, topology.zone)
        or _at_safe_values(poll, name)
    )
    run, setpoint = wanted.running, wanted.output
    if override:
        run, setpoint = override.run, setpoint if override.setpoint is None else override.setpoint
    if (override and override.is_off) or not poll.availability.statuses[name].is_in_service:
        run, setpoint = False, 0.0
    elif run is not None:
        run = unit.permitted(state, run, poll.time, topology.control.step, topology.zone)
    if setpoint and (span := unit.setpoint_range()):
        setpoint = min(max(setpoint, span[0]), span[1])
    flows, setpoint = ({}, 0.0) if run is False else (wanted.flows, setpoint)
    # After a long poll a reading tells of the phase that was, and not of the one to come.
    is_measured = f"{name}.power" in poll.measured.values and topology.control.poll <= LOOK_AHEAD
    if run and state.running and (is_measured or not wanted.running):
        flows = poll.estimate.flows[name]
    tolerates = NOTHING_ELSE if override or run not in (None, state.running) or run is False else ANYTHING
    return Order(
        run, setpoint if unit.setpoint_range() else None, wanted.mode, flows, setpoint or 0.0, tolerates
    )


def _at_safe_values(poll: PollInputs, name: str) -> Activity:
    run, setpoint = (poll.topology.plant.points.get(f"{name}.{key}") for key in ("run", "setpoint"))
    return Activity({}, bool(run.safe) if run else None, setpoint.safe if setpoint else None)
