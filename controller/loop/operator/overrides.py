"""The mode and the overrides in force, and the answer to each command."""

from collections import deque
from collections.abc import Callable, Mapping

from stoker.controller.loop.operator.commands import (
    EndOverride,
    OperatorCommand,
    Refusal,
    Reset,
    SetMode,
    SetOverride,
    Unreadable,
    Verdict,
    fitted_to,
    quoted,
    suggestion,
)
from stoker.controller.loop.saved_state import Mode, Override, Receipt, SavedState
from stoker.controller.loop.supervision.state_machine import UnitStatus
from stoker.controller.loop.topology import Topology
from stoker.controller.timeline import INSTANT, iso_time

Caveat = Callable[[str, Override], str]  # what an override of that unit must wait for

RECEIPTS_KEPT = 256
BURST = 60  # commands at once; after that, one a second


class OperatorCommands:
    """Holds the mode and the overrides, and answers operators' commands."""

    def __init__(self, topology: Topology, saved: SavedState, now: float) -> None:
        self._topology = topology
        in_file = topology.control.mode
        self.mode: Mode = saved.mode if saved.file_mode == in_file != "shadow" else in_file
        self.mode_since = saved.mode_since if self.mode == saved.mode else now
        self.overrides = {name: kept for name, kept in saved.overrides.items() if self._fits(name, kept)}
        self.receipts = deque(saved.receipts, maxlen=RECEIPTS_KEPT)
        self.revision = 0  # grows with every change
        self.resets: list[str] = []  # the units that have been reset since the last poll
        self._allowance, self._counted_at = float(BURST), now

    def _fits(self, name: str, override: Override) -> bool:
        """Whether an override from before a change of the plant file would still be accepted."""
        try:
            fitted_to(self._topology.plant.machines[self._machine(name)], override.run, override.setpoint)
        except Refusal:
            return False
        return True

    def expire(self, now: float) -> None:
        for name in [name for name, override in self.overrides.items() if override.until <= now + INSTANT]:
            del self.overrides[name]
            self.revision += 1

    def command(
        self, command: OperatorCommand, now: float, statuses: Mapping[str, UnitStatus], caveat: Caveat
    ) -> Verdict:
        receipt = None if command.id is None else Receipt(command.scope, command.id, command.checksum)
        if receipt in self.receipts:
            return Verdict(True, "a duplicate: it was carried out before, and is not repeated")
        if any((old.topic, old.id) == (command.scope, command.id) for old in self.receipts):
            return Verdict(False, "a duplicate id: it was used before for a different command")
        try:
            match command.action:
                case SetMode(mode):
                    reason = self._set_mode(mode, now)
                case SetOverride() as action:
                    reason = self._set_override(action, command, now, caveat)
                case EndOverride() | Reset() as action:
                    reason = self._end(action, now, statuses)
                case Unreadable(why):
                    raise Refusal(why)
        except Refusal as refusal:
            return Verdict(False, str(refusal))
        self.receipts.extend([receipt] if receipt else [])
        self.revision += 1
        return Verdict(True, reason)

    def _set_mode(self, mode: Mode, now: float) -> str:
        if self._topology.control.mode == "shadow" != mode:
            raise Refusal("the plant file sets control.mode: shadow, which no command can lift")
        self._count(now, exempt=mode == "safe")
        if mode != self.mode:
            self.mode, self.mode_since = mode, now
        return f"the mode is {mode}"

    def _set_override(self, action: SetOverride, command: OperatorCommand, now: float, caveat: Caveat) -> str:
        name = self._machine(action.unit)
        run, setpoint = fitted_to(self._topology.plant.machines[name], action.run, action.setpoint)
        override = Override(run, setpoint, now, action.until, action.timed, command.id, command.who)
        self._count(now, exempt=override.is_off)
        self.overrides[name] = override
        notes = [caveat(name, override), self._unheard(name, override)]
        if override.is_off and name in self._topology.on_thermostat:
            notes[0] = "its own thermostat may still start it: to work on it, isolate it at its panel"
        return "; ".join(
            [*filter(None, notes), f"in force until {iso_time(override.until, self._topology.zone)}"]
        )

    def _end(self, action: EndOverride | Reset, now: float, statuses: Mapping[str, UnitStatus]) -> str:
        name = self._machine(action.unit)
        self._count(now, exempt=False)
        lockout = "the lockout is reset" if statuses[name].failures else ""
        self.resets += [name] * bool(lockout or isinstance(action, Reset))
        if isinstance(action, Reset):
            return lockout or f"{name} was not locked out"
        self.overrides.pop(name, None)
        return "; ".join(filter(None, [f"{name} follows the plan", lockout]))

    def _unheard(self, name: str, override: Override) -> str:
        if self.mode == "shadow":
            return "in shadow mode it is planned with, and nothing is written"
        if self.mode == "safe" and not override.is_off:
            return "it waits for safe mode to end"
        return (
            "" if name in self._topology.written else f"{name} has no written point, so only the plan changes"
        )

    def _machine(self, name: str) -> str:
        plant = self._topology.plant
        if name in plant.groups and name not in plant.machines:
            raise Refusal(
                f"{name} is several machines; name one of {', '.join(list(plant.groups[name])[:8])}"
            )
        if name not in plant.machines:
            raise Refusal(f"unknown unit {quoted(name)}{suggestion(name, tuple(plant.machines))}")
        if not self._topology.takes_orders(name):
            raise Refusal(f"{name} takes no orders")
        return name

    def _count(self, now: float, exempt: bool) -> None:
        """A flood from elsewhere must never keep an operator from stopping a machine."""
        self._allowance = min(BURST, self._allowance + max(0.0, now - self._counted_at))
        self._counted_at = now
        if self._allowance < 1 and not exempt:
            raise Refusal(f"over the rate limit of {BURST} commands at once, then one a second")
        self._allowance = max(0.0, self._allowance - 1)
