"""The causes of alarms that no single stage can tell: those that must last, and those from outside the
loop."""

from collections.abc import Mapping
from math import inf

from stoker.controller.loop.last_poll import Dispatch
from stoker.controller.loop.poll_inputs import PollInputs
from stoker.controller.timeline import MINUTE

LASTING = 5 * MINUTE  # a bus may be out of balance this long while a machine starts or stops


class AlarmConditions:
    """Collects the cause of every alarm that should be active."""

    def __init__(self) -> None:
        self._open_since: dict[tuple[str, bool], float] = {}
        self._reported: dict[str, tuple[str, float]] = {}  # name → cause, until

    def report(self, name: str, cause: str | None, until: float = inf) -> None:
        """None clears it."""
        if cause is None:
            self._reported.pop(name, None)
        else:
            self._reported[name] = cause, until

    def reported(self, now: float) -> dict[str, str]:
        return {name: cause for name, (cause, until) in self._reported.items() if now < until}

    def of_the_plant(self, poll: PollInputs, dispatch: Dispatch) -> dict[str, str]:
        causes = {f"reading:{point}": cause for point, cause in poll.measured.lost.items()}
        for name, status in poll.availability.statuses.items():
            if status.in_hand and poll.step.values[name].get("available", 1.0):
                causes[f"hand:{name}"] = f"{name} is in hand mode or not available; it is planned around"
        for name in poll.topology.grids:
            if not poll.measured.is_connected(name):
                causes[f"grid:{name}"] = f"{name} is disconnected; the site runs as an island"
        causes |= {**poll.availability.alarms, **poll.estimate.alarms}
        return causes | self._of_overrides(poll) | self._of_buses(poll, dispatch.imbalance)

    def _of_overrides(self, poll: PollInputs) -> dict[str, str]:
        """A boiler cannot tell an operator's off from a plan's, so its thermostat may step in against it."""
        topology = poll.topology
        return {
            f"runaway:{name}": f"{name} runs by its own controls, although an operator has set it off"
            for name, override in poll.overrides.items()
            if override.is_off
            and poll.last.in_control
            and name in topology.on_thermostat
            and name in topology.written
            and poll.time - override.since >= topology.control.start_timeout
            and poll.availability.seen[name]
        }

    def _of_buses(self, poll: PollInputs, imbalance: Mapping[str, float]) -> dict[str, str]:
        """A surplus of heat is left to the thermostats."""
        sides = [(bus, kw < 0) for bus, kw in imbalance.items() if kw < 0 or bus not in poll.topology.thermal]
        self._open_since = {side: min(self._open_since.get(side, inf), poll.time) for side in sides}
        short, surplus = (
            "too little, and nothing more can be started",
            "too much, and nothing can be turned down",
        )
        return {
            f"{'short' if is_short else 'surplus'}:{bus}": f"{bus} has {abs(imbalance[bus]):.0f} kW "
            + (short if is_short else surplus)
            for (bus, is_short), since in self._open_since.items()
            if poll.time - since >= LASTING
        }
