"""The supervisor's result for one poll: what each unit is available for."""

from collections.abc import Mapping
from dataclasses import dataclass

from stoker.controller.loop.supervision.state_machine import State, UnitStatus


@dataclass(frozen=True, slots=True)
class HotInlets:
    """The machines for which a hot inlet, by its sensor or by their tanks' levels, explains each event."""

    must_stop: frozenset[str] = frozenset()
    own_stop: frozenset[str] = frozenset()
    trip: frozenset[str] = frozenset()
    no_start: frozenset[str] = frozenset()


NONE_HOT = HotInlets()


@dataclass(frozen=True, slots=True)
class Availability:
    """By unit name."""

    statuses: Mapping[str, UnitStatus]
    running: Mapping[str, bool]  # whether each converter counts as running from now on
    seen: Mapping[str, bool | None]  # what its sensors show; None if there are none, or they are lost
    stopped_at: Mapping[str, float]  # for a stop that nobody saw
    underperforming: frozenset[str]  # far from their setpoints, but left running
    over_limit: frozenset[str]  # sources that cannot be counted on to curtail
    alarms: Mapping[str, str]
    stopped_on_inlet: frozenset[str] = (
        frozenset()
    )  # machines that have just stopped themselves for that reason

    def inhibit_reason(self, name: str) -> str:
        """Why the unit is not Stoker's to run. Empty if it is."""
        status = self.statuses[name]
        if status.is_in_service:
            return ""
        if status.faulted:
            return "reports a fault"
        if status.locked_out:
            return f"{status.cause}, and is locked out until an operator resets it"
        if status.in_hand:
            return "is in hand mode or unavailable"
        if status.state is State.RUNAWAY:
            return "was told to stop, and still runs"
        return f"{status.cause}; it is tried again after a rest"
