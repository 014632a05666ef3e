"""The mode, the overrides in force and the bookings, and the answer to each command."""

from collections import deque
from collections.abc import Callable, Mapping

from stoker.controller.loop.alarm_catalogue import guidance
from stoker.controller.loop.alarms import Alarms
from stoker.controller.loop.operator import wording
from stoker.controller.loop.operator.bookings import takes_over, with_booking
from stoker.controller.loop.operator.commands import (
    AcknowledgeAlarm,
    CancelBooking,
    EndOverride,
    OperatorCommand,
    Refusal,
    Reset,
    SetLearning,
    SetMode,
    SetOverride,
    ShelveAlarm,
    Unreadable,
    Verdict,
    fitted_to,
    quoted,
    suggestion,
)
from stoker.controller.loop.saved_state import Mode, Override, Receipt, SavedState
from stoker.controller.loop.supervision.state_machine import UnitStatus
from stoker.controller.loop.topology import Topology
from stoker.controller.timeline import INSTANT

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
        fitting = {
            name: tuple(b for b in booked if self._fits(name, b)) for name, booked in saved.bookings.items()
        }
        self.bookings = {name: booked for name, booked in fitting.items() if booked}
        self.receipts = deque(saved.receipts, maxlen=RECEIPTS_KEPT)
        self.revision = 0  # grows with every change
        self.learning: list[SetLearning] = []  # accepted, and not yet passed on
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
        """Ends the overrides whose time is over, and puts in force the bookings whose time has come."""
        for name in [name for name, override in self.overrides.items() if override.until <= now + INSTANT]:
            del self.overrides[name]
            self.revision += 1
        for name in list(self.bookings):
            for booking in (booking for booking in self.bookings[name] if booking.since <= now + INSTANT):
                if booking.until <= now + INSTANT:
                    self._drop(name, booking)
                elif takes_over(booking, self.overrides.get(name)):
                    self._drop(name, booking)
                    self.overrides[name] = booking

    def _drop(self, name: str, booking: Override) -> None:
        self.bookings[name] = tuple(other for other in self.bookings[name] if other is not booking)
        if not self.bookings[name]:
            del self.bookings[name]
        self.revision += 1

    def command(
        self,
        command: OperatorCommand,
        now: float,
        statuses: Mapping[str, UnitStatus],
        caveat: Caveat,
        alarms: Alarms,
    ) -> Verdict:
        receipt = None if command.id is None else Receipt(command.scope, command.id, command.checksum)
        if receipt in self.receipts:
            return Verdict(True, "a duplicate: it was carried out before, and is not repeated")
        if any((old.topic, old.id) == (command.scope, command.id) for old in self.receipts):
            return Verdict(False, "a duplicate id: it was used before for a different command")
        try:
            reason = self._carry_out(command, now, statuses, caveat, alarms)
        except Refusal as refusal:
            return Verdict(False, str(refusal))
        self.receipts.extend([receipt] if receipt else [])
        self.revision += 1
        return Verdict(True, reason)

    def _carry_out(
        self,
        command: OperatorCommand,
        now: float,
        statuses: Mapping[str, UnitStatus],
        caveat: Caveat,
        alarms: Alarms,
    ) -> str:
        match command.action:
            case SetMode(mode):
                return self._set_mode(mode, now, statuses)
            case SetOverride() as action:
                return self._set_override(action, command, now, caveat)
            case CancelBooking() as action:
                return self._cancel(action, now)
            case AcknowledgeAlarm() | ShelveAlarm() as action:
                return self._answer_alarm(action, command.who, now, alarms)
            case EndOverride() | Reset() as action:
                return self._end(action, now, statuses)
            case SetLearning() as action:
                return self._set_learning(action, now)
            case Unreadable(why):
                raise Refusal(why)

    def _set_mode(self, mode: Mode, now: float, statuses: Mapping[str, UnitStatus]) -> str:
        if self._topology.control.mode == "shadow" != mode:
            raise Refusal("the plant file sets control.mode: shadow, which no command can lift")
        self._count(now, exempt=mode == "safe")
        notes = [f"the mode is {mode}"]
        if self.mode == "auto" != mode:
            running = [name for name, status in statuses.items() if status.is_ordered_on]
            notes += [
                "the plant goes back to its own controls",
                *wording.effects_of_letting_go(self._topology, running),
            ]
        if mode != self.mode:
            self.mode, self.mode_since = mode, now
        return "; ".join(notes)

    def book(self, action: SetOverride, command: OperatorCommand, now: float) -> Override:
        name, booking = action.unit, self._override(action, command, now)
        booked = with_booking(self.bookings.get(name, ()), booking, now, self._topology.zone)
        self._count(now, exempt=False)
        self.bookings[name] = booked
        return booking

    def _override(self, action: SetOverride, command: OperatorCommand, now: float) -> Override:
        unit = self._topology.plant.machines[self._machine(action.unit)]
        run, setpoint = fitted_to(unit, action.run, action.setpoint)
        return Override(
            run, setpoint, action.since or now, action.until, action.timed, command.id, command.who
        )

    def _set_override(self, action: SetOverride, command: OperatorCommand, now: float, caveat: Caveat) -> str:
        name, zone = action.unit, self._topology.zone
        if action.since is None:
            override = self._override(action, command, now)
            self._count(now, exempt=override.is_off)
            self.overrides[name] = override
            end = wording.time_in_words(override.until, now, zone)
            what = f"is to be {self._order(name, override)} until {end}"
            notes = [caveat(name, override), self._unheard(name, override)]
        else:
            override, in_force = self.book(action, command, now), self.overrides.get(name)
            what = (
                f"is booked to be {self._order(name, override)} {wording.span_in_words(override, now, zone)}"
            )
            notes = [self._unheard(name, override)]
            if in_force and in_force.until > override.since and not takes_over(override, in_force):
                end = wording.time_in_words(in_force.until, now, zone)
                notes.append(f"the override in force comes first, until {end}")
        if override.is_off and name in self._topology.on_thermostat:
            notes.append("its own thermostat may still start it: to work on it, isolate it at its panel")
        return "; ".join(filter(None, [f"{name} {what}", *notes]))

    def _order(self, name: str, override: Override) -> str:
        return wording.order_in_words(self._topology.plant.machines[name], override)

    def _cancel(self, action: CancelBooking, now: float) -> str:
        def is_meant(booking: Override) -> bool:
            has_start = action.since is not None and abs(booking.since - action.since) < 1
            return (
                action.id is None
                or has_start
                or (booking.id is not None and str(booking.id) == str(action.id))
            )

        name = self._machine(action.unit)
        meant = [booking for booking in self.bookings.get(name, ()) if is_meant(booking)]
        if len(meant) > 1:
            raise Refusal(f"{name} has {len(meant)} bookings; name one by its id or its 'from'")
        if not meant:
            has_begun = name in self.overrides and is_meant(self.overrides[name])
            raise Refusal(
                f"{name} has no such booking" + "; to end the override in force, send auto" * has_begun
            )
        self._count(now, exempt=False)
        self._drop(name, meant[0])
        return (
            f"the booking of {name} {wording.span_in_words(meant[0], now, self._topology.zone)} is cancelled"
        )

    def _answer_alarm(
        self, action: AcknowledgeAlarm | ShelveAlarm, who: str, now: float, alarms: Alarms
    ) -> str:
        known = (*alarms.standing, *alarms.ended, *alarms.shelved)
        if action.name not in known:
            raise Refusal(f"there is no alarm {quoted(action.name)}{suggestion(action.name, known)}")
        self._count(now, exempt=False)
        title = f"the alarm “{guidance(action.name, {}).title}”"
        if isinstance(action, AcknowledgeAlarm):
            alarms.acknowledge(action.name, who)
            return f"{title} is acknowledged"
        if action.until is None:
            alarms.shelved.pop(action.name, None)
            return f"{title} is no longer shelved"
        alarms.shelve(action.name, action.until)
        return f"{title} is shelved until {wording.time_in_words(action.until, now, self._topology.zone)}"

    def _set_learning(self, action: SetLearning, now: float) -> str:
        name, topology = self._machine(action.unit), self._topology
        if name not in topology.converters and name not in topology.stores:
            raise Refusal(f"nothing is learned of {name}")
        if action.word == "learn" and name in topology.plant.learning.frozen:
            raise Refusal(f"the plant file lists {name} under learning.frozen, which no command can lift")
        self._count(now, exempt=False)
        self.learning.append(action)
        return {
            "freeze": f"the learned values of {name} are frozen",
            "learn": f"the values of {name} follow its meters again",
            "forget": f"{name} is planned by the file again",
        }[action.word]

    def _end(self, action: EndOverride | Reset, now: float, statuses: Mapping[str, UnitStatus]) -> str:
        name = self._machine(action.unit)
        self._count(now, exempt=False)
        lockout = "the lockout is reset" if statuses[name].failures else ""
        self.resets += [name] * bool(lockout or isinstance(action, Reset))
        if isinstance(action, Reset):
            return lockout or f"{name} was not locked out"
        self.overrides.pop(name, None)
        booked = [wording.span_in_words(b, now, self._topology.zone) for b in self.bookings.get(name, ())[:1]]
        return "; ".join(
            filter(
                None,
                [f"{name} follows the plan", lockout, *(f"it is still booked {span}" for span in booked)],
            )
        )

    def _unheard(self, name: str, override: Override) -> str:
        if self.mode == "shadow":
            return "in shadow mode it is planned with, and nothing is written"
        if self.mode == "safe" and not override.is_off:
            return "it waits for safe mode to end"
        if name not in self._topology.written:
            return (
                f"Stoker cannot set {name} itself, but plans around this, so other machines may start or stop"
            )
        return ""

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
