"""The operator's desk: the mode, the overrides in force, and a reply to every command."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from zlib import crc32

from stoker.controller.loop.operator import commands
from stoker.controller.loop.operator.commands import Payload, Refusal, quoted
from stoker.controller.loop.saved_state import Mode, Override, Receipt, SavedState
from stoker.controller.loop.supervision.units import Supervisor
from stoker.controller.loop.topology import Topology
from stoker.controller.timeline import INSTANT, iso_time

RECEIPTS_KEPT = 256
BURST = 60  # commands at once; after that, one a second


class OperatorCommands:
    """Holds the mode and the overrides, and answers operators' commands."""

    def __init__(self, topology: Topology, supervisor: Supervisor, carried: SavedState) -> None:
        self._topology, self._supervisor = topology, supervisor
        in_file = topology.control.mode
        self.mode: Mode = carried.mode if carried.file_mode == in_file != "shadow" else in_file
        self.mode_since = carried.mode_since if self.mode == carried.mode else carried.time
        self.overrides = {name: kept for name, kept in carried.overrides.items() if self._fits(name, kept)}
        self.receipts = deque(carried.receipts, maxlen=RECEIPTS_KEPT)
        self.revision = 0  # grows with every change
        self._allowance, self._counted_at = float(BURST), carried.time

    def _fits(self, name: str, override: Override) -> bool:
        """Whether an override from before a change of the plant file would still be accepted."""
        payload = Payload(keys={"run": override.run, "setpoint": override.setpoint})
        try:
            commands.read_override(
                payload, self._topology.plant.machines[self._machine(name)], 0.0, "UTC", ""
            )
        except Refusal:
            return False
        return True

    def expire(self, now: float) -> None:
        for name in [name for name, override in self.overrides.items() if override.until <= now + INSTANT]:
            del self.overrides[name]
            self.revision += 1

    def shift(self, seconds: float) -> None:
        self.mode_since += seconds
        self._counted_at += seconds
        self.overrides = {
            name: replace(kept, since=kept.since + seconds, until=kept.until + seconds * kept.timed)
            for name, kept in self.overrides.items()
        }
        self.revision += 1

    def as_json(self) -> dict[str, dict[str, Any]]:
        zone = self._topology.zone
        return {
            name: {"id": kept.id, "run": kept.run, "setpoint": kept.setpoint, "by": kept.who}
            | {"since": iso_time(kept.since, zone), "until": iso_time(kept.until, zone)}
            for name, kept in self.overrides.items()
        }

    def command(
        self,
        topic: str,
        raw: bytes,
        now: float,
        objection: str,
        who: str,
        caveat: Callable[[str, Override], str],
    ) -> dict[str, Any]:
        """With an `objection`, only the id is read. `caveat` says what an accepted override must wait for."""
        payload, accepted = Payload(), False
        try:
            if len(raw) <= commands.MOST_BYTES:
                payload = commands.read_payload(raw)
            if objection:
                raise Refusal(objection)
            reason, accepted = self._apply_once(topic, payload, now, who, caveat), True
        except ValueError as refusal:
            reason = objection or str(refusal)
        return {"id": payload.id, "topic": topic, "accepted": accepted, "reason": reason}

    def _apply_once(
        self, topic: str, payload: Payload, now: float, who: str, caveat: Callable[[str, Override], str]
    ) -> str:
        checksum = crc32(ascii(sorted((payload.keys or {}).items())).encode())
        receipt = None if payload.id is None else Receipt(topic, payload.id, checksum)
        if receipt in self.receipts:
            return "a duplicate: it was carried out before, and is not repeated"
        if any((old.topic, old.id) == (topic, payload.id) for old in self.receipts):
            raise Refusal("a duplicate id: it was used before for a different command")
        if topic == "mode/set":
            reason = self._set_mode(commands.read_mode(payload), now)
        elif topic.startswith("override/") and topic.endswith("/set"):
            reason = self._set_override(
                self._machine(topic[len("override/") : -len("/set")]), payload, now, who, caveat
            )
        else:
            raise Refusal("not a command topic; use mode/set or override/UNIT/set")
        self.receipts.extend([receipt] if receipt else [])
        self.revision += 1
        return reason

    def _set_mode(self, mode: Mode, now: float) -> str:
        if self._topology.control.mode == "shadow" != mode:
            raise Refusal("the plant file sets control.mode: shadow, which no command can lift")
        self._count(now, exempt=mode == "safe")
        if mode != self.mode:
            self.mode, self.mode_since = mode, now
        return f"the mode is {mode}"

    def _set_override(
        self, name: str, payload: Payload, now: float, who: str, caveat: Callable[[str, Override], str]
    ) -> str:
        if ending := commands.read_ending(payload):
            self._count(now, exempt=False)
            return self._end(name, ending)
        override = commands.read_override(
            payload, self._topology.plant.machines[name], now, self._topology.zone, who
        )
        self._count(now, exempt=override.is_off)
        self.overrides[name] = override
        in_force = f"in force until {iso_time(override.until, self._topology.zone)}"
        return "; ".join(filter(None, [caveat(name, override), self._unheard(name, override), in_force]))

    def _end(self, name: str, ending: str) -> str:
        lockout = "the lockout is reset" if self._supervisor.reset(name) else ""
        if ending == "reset":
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
            raise Refusal(f"unknown unit {quoted(name)}{commands.suggestion(name, tuple(plant.machines))}")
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
