"""How closely a running machine can be held to its setpoint, given the state of its buses."""

from collections.abc import Mapping

from stoker.controller.loop.dispatch.bus_margins import BusMargin
from stoker.controller.loop.dispatch.trial import TrialDispatch
from stoker.controller.loop.dispatch.unit_dispatch import UnitDispatch
from stoker.controller.loop.orders import ExpectedResponse
from stoker.controller.loop.topology import Topology

NEARLY_FULL, NEARLY_EMPTY = 0.95, 0.03
MARGIN = 0.05  # of a flow: this near a limit, a machine may be held back by it


def expect(
    topology: Topology,
    trial: TrialDispatch,
    machine: UnitDispatch,
    measured: Mapping[str, float],
) -> ExpectedResponse:
    has_room, is_missed, may_exceed = True, False, False
    for bus, kw in machine.duty.flows.items():
        margin = trial.buses[bus]
        level = margin.level if margin.stores else None
        if kw < 0:
            has_room = has_room and margin.give + margin.net > -MARGIN * kw
        elif not margin.thermal:
            is_tight = margin.give + margin.net <= 0 or not margin.imports
            has_room, may_exceed = (
                has_room and margin.net < margin.take - MARGIN * kw and bool(margin.imports),
                may_exceed or is_tight,
            )
        elif level is None:
            is_alone = not any(
                measured.get(f"{name}.output", 0.0) > 0 for name in _helpers(topology, machine, bus)
            )
            has_room = has_room and _is_wanted(topology, machine, margin, is_alone)
            is_missed = is_missed or (not margin.stores and not margin.imports)
            may_exceed = may_exceed or margin.gap < 0 or not margin.metered
        else:
            is_dry = level < NEARLY_EMPTY or margin.give + margin.net <= 1e-3
            has_room = has_room and (
                margin.exports > 0 or (level < NEARLY_FULL and margin.net < margin.take - MARGIN * kw)
            )
            is_missed, may_exceed = is_missed or is_dry, may_exceed or is_dry
    is_assumed = any(trial.buses[bus].load_is_assumed for bus in topology.gives[machine.name])
    return ExpectedResponse(has_room, is_missed and has_room, may_exceed, is_assumed)


def _helpers(topology: Topology, machine: UnitDispatch, bus: str) -> list[str]:
    return [name for name in topology.on_thermostat if bus in topology.gives[name] and name != machine.name]


def _is_wanted(topology: Topology, machine: UnitDispatch, margin: BusMargin, is_alone: bool) -> bool:
    """With no store, a boiler's heat is wanted if the load is measured and no other boiler may be giving it.
    An engine's is wanted if it has a way out, or boilers are making up for it."""
    if machine.on_thermostat:
        return margin.metered and margin.gap <= 0 and is_alone
    return (
        margin.exports > 0 or not is_alone or any(margin.name in buses for buses in topology.takes.values())
    )
