"""Whether each machine does as it is told, and what follows when it does not."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.saved_state import UnitStatus
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.state import LONG_AGO, UnitState
from stoker.controller.plant.values import format_duration
from stoker.controller.timeline import DAY, HOUR, INSTANT, MINUTE

PROVEN_AFTER = HOUR  # of good running; then earlier failures no longer count
IDLE_SHARE = 0.02  # of full load: below this an output meter shows a machine at rest
ASTRAY_SHARE = 0.1  # of full load
ANSWER_TIME = MINUTE  # for a source, or a unit of another kind, to show that it has obeyed


@dataclass(slots=True)
class ExpectedResponse:
    """What the last order asked of a running machine, and what its buses would let it do."""

    output: float
    has_room: bool  # nothing gives it cause to back off
    is_missed: bool  # its bus is known to have nothing else to draw on
    may_exceed: bool  # its own controls have cause to raise it: an island, or a bus that runs short


class Supervisor:
    """Detects machines that do not follow their orders, and takes them out of service."""

    def __init__(
        self, topology: Topology, measurements: Measurements, watches: Mapping[str, UnitStatus]
    ) -> None:
        self._topology, self._control, self._measurements = topology, topology.control, measurements
        self._full = {name: unit.setpoint_range()[1] for name, unit in topology.converters.items()}
        self.watches = {
            name: replace(watches.get(name, UnitStatus()))
            for name in (*topology.converters, *topology.stores, *topology.sources)
        }
        self._in_view: set[str] = set()  # seen at the last poll too, so a change happened under our orders
        self._deviating: dict[str, tuple[float, float]] = {}  # since when, and from what output
        self._started_from_rest: set[str] = set()  # by their output meters, which are therefore not stuck
        self.in_hand: set[str] = set()
        self.runaway: set[str] = set()  # told to stop, and still running
        self.weak: set[str] = set()  # far from its setpoint, but left running
        self.over_limit: set[str] = set()  # sources that cannot be counted on to curtail
        self.revision = 0  # grows with every failure and reset

    def seen_running(self, name: str) -> bool | None:
        """One broken sensor must not make a working machine look dead, so either witness will do."""
        switch, delivers = self._measurements.values.get(f"{name}.running"), self._delivers(name)
        if switch is None:
            return delivers
        watch = self.watches[name]
        is_credible = watch.ordered and (watch.confirmed or name in self._started_from_rest)
        return bool(switch or (delivers and (is_credible or name in self._topology.on_thermostat)))

    def _delivers(self, name: str) -> bool | None:
        output = self._measurements.values.get(f"{name}.output")
        return None if output is None else output > IDLE_SHARE * self._full[name]

    def observe(
        self, name: str, state: UnitState, now: float, commanded: bool, expected: ExpectedResponse | None
    ) -> bool:
        """Whether to count the machine as running from now on."""
        watch, seen = self.watches[name], self.seen_running(name)
        self._note_switches(name, watch, now, commanded)
        was_in_view = name in self._in_view
        is_ours = commanded and name not in self.in_hand
        if not is_ours:
            watch.told_at = LONG_AGO
        (self._in_view.add if seen is not None and is_ours else self._in_view.discard)(name)
        if seen is None:
            return state.running and not watch.faulted
        if not is_ours or not (was_in_view or self._is_under_way(name, watch, state, now)):
            return self._adopt(name, watch, seen)
        if watch.ordered and not seen and expected and expected.output <= 2 * IDLE_SHARE * self._full[name]:
            watch.ordered_at, watch.confirmed = now, False  # too little was asked of it to show
        running = self._judge(name, watch, state, seen, now)
        if running and watch.ordered:
            return self._follows(name, watch, state, now, expected)
        self._deviating.pop(name, None)
        self.weak.discard(name)
        return running

    def _note_switches(self, name: str, watch: UnitStatus, now: float, commanded: bool) -> None:
        latest = self._measurements.latest
        (self.in_hand.discard if latest.get(f"{name}.available", 1.0) else self.in_hand.add)(name)
        faulted = bool(
            latest.get(f"{name}.fault", watch.faulted and f"{name}.fault" in self._measurements.times)
        )
        if faulted and not watch.faulted and watch.ordered and commanded:
            self._fail(name, watch, now, "tripped")
        if faulted:
            watch.rests_until = LONG_AGO  # the machine itself will say when it is ready again
        watch.faulted = faulted
        _forgive(watch, now)

    def _adopt(self, name: str, watch: UnitStatus, seen: bool) -> bool:
        watch.ordered, watch.confirmed = seen, True
        self.runaway.discard(name)
        self.weak.discard(name)
        self._deviating.pop(name, None)
        return seen

    def _judge(self, name: str, watch: UnitStatus, state: UnitState, seen: bool, now: float) -> bool:
        on_thermostat = name in self._topology.on_thermostat
        if seen == watch.ordered:
            if not watch.confirmed and self._read_since(name, watch.ordered_at):
                failed_running = watch.obeyed_at == watch.failed_at == watch.ordered_at
                was_late = failed_running or watch.obeyed_at > watch.ordered_at
                watch.confirmed, watch.obeyed_at = True, now if was_late else watch.obeyed_at
            self.runaway.discard(name)
            return seen
        if watch.ordered and on_thermostat:
            return True  # its thermostat may be resting it
        if watch.confirmed:
            return (
                self._adopt(name, watch, True) if seen else self._fail(name, watch, now, "stopped by itself")
            )
        if self._is_under_way(name, watch, state, now):
            watch.obeyed_at = now
            return watch.ordered
        if watch.ordered:
            return self._fail(name, watch, now, "did not start")
        if on_thermostat:
            return self._adopt(name, watch, True)  # it has stepped in
        self.runaway.add(name)
        return True

    def _is_under_way(self, name: str, watch: UnitStatus, state: UnitState, now: float) -> bool:
        delay = self._topology.converters[name].start_kind(state.rested).delay * watch.ordered
        return not watch.confirmed and now - watch.ordered_at < self._control.start_timeout + delay - INSTANT

    def lose_sight(self) -> None:
        self._in_view.clear()

    def observe_store(self, name: str, error: float, now: float) -> None:
        """`error` is how far it is from its setpoint, as a share of its full power."""
        watch = self.watches[name]
        if self._astray_for(name, abs(error), now) >= self._control.follow_timeout - INSTANT:
            self._fail(name, watch, now, "did not follow its setpoint")

    def observe_source(self, name: str, excess: float, now: float) -> None:
        """`excess` is how far it is above its limit, as a share of its full power."""
        seconds = self._astray_for(name, excess, now)
        if seconds < 0:
            self.over_limit.discard(name)
            self.runaway.discard(name)
        elif self.inhibit_reason(name, now):
            self.over_limit.add(name)
            if seconds >= ANSWER_TIME - INSTANT:
                self.runaway.add(name)
        elif seconds >= self._control.follow_timeout - INSTANT:
            self._fail(name, self.watches[name], now, "did not keep to its limit")
        elif seconds >= ANSWER_TIME - INSTANT:
            self.over_limit.add(name)

    def _astray_for(self, name: str, error: float, now: float) -> float:
        """Seconds; below 0 while it does as it is told."""
        if error > ASTRAY_SHARE:
            return now - self._deviating.setdefault(name, (now, 0.0))[0]
        self._deviating.pop(name, None)
        _forgive(self.watches[name], now)
        return -inf

    def _read_since(self, name: str, time: float) -> bool:
        point = f"{name}.running" if f"{name}.running" in self._measurements.values else f"{name}.output"
        return not self._measurements.is_old(point, time)

    def _follows(
        self, name: str, watch: UnitStatus, state: UnitState, now: float, expected: ExpectedResponse | None
    ) -> bool:
        output = self._measurements.values.get(f"{name}.output")
        unit = self._topology.converters[name]
        ready_at = state.since + unit.start_kind(state.rested).delay
        if expected is None or now < ready_at or not self._is_astray(name, output, expected):
            self._deviating.pop(name, None)
            self.weak.discard(name)
            if watch.failures and now - max(state.since, watch.failed_at) >= PROVEN_AFTER:
                watch.failures = 0
            return True
        since, start = self._deviating.setdefault(name, (now, output or 0.0))
        if abs((output or 0.0) - start) > ASTRAY_SHARE / 2 * self._full[name]:
            self._deviating[name] = now, output or 0.0  # slow, but on its way
        elif name in self._topology.on_thermostat:
            return self._bear_with(name, watch, now, now - since)
        elif now - since >= self._control.follow_timeout - INSTANT:
            self.weak.add(name)
            is_harmless = expected.has_room or (output or 0.0) < expected.output
            if not is_harmless or now >= max(state.since, watch.obeyed_at) + unit.min_up - INSTANT:
                return self._fail(
                    name, watch, now, f"gave {output:.0f} kW when set to {expected.output:.0f} kW"
                )
        return True

    def _is_astray(self, name: str, output: float | None, expected: ExpectedResponse) -> bool:
        tolerance = ASTRAY_SHARE * self._full[name]
        if name in self._topology.on_thermostat:
            is_wanted = expected.is_missed or (
                expected.has_room and self._topology.converters[name].type != "boiler"
            )
            if not self.seen_running(name):
                return is_wanted and expected.output > 2 * IDLE_SHARE * self._full[name]
            return is_wanted and output is not None and output < expected.output - tolerance
        if output is None or "setpoint" not in self._topology.written[name]:
            return False
        return (output > expected.output + tolerance and not expected.may_exceed) or (
            expected.has_room and output < expected.output - tolerance
        )

    def _bear_with(self, name: str, watch: UnitStatus, now: float, astray_for: float) -> bool:
        """A boiler that gives some heat is never turned off for giving too little; others help it."""
        if astray_for > 0:
            self.weak.add(name)
        if self.seen_running(name) or astray_for < self._control.start_timeout - INSTANT:
            return True
        return self._fail(name, watch, now, "did not start")

    def _fail(self, name: str, watch: UnitStatus, now: float, cause: str) -> bool:
        watch.failures += 1
        watch.cause, watch.failed_at, watch.rests_until = cause, now, now + self._control.retry_after
        watch.locked_out = watch.failures > self._control.retries
        watch.ordered, watch.ordered_at, watch.confirmed = False, now, False
        if self.seen_running(name):
            watch.obeyed_at = now  # so that its rest counts from when it is seen to have stopped
        self._deviating.pop(name, None)
        self.weak.discard(name)
        self.revision += 1
        return False

    def ordered(self, name: str, run: bool, now: float, is_switch: bool = False) -> None:
        watch = self.watches[name]
        if run != watch.told:
            watch.told, watch.told_at = run, now if is_switch else LONG_AGO
        if run != watch.ordered:
            watch.ordered, watch.ordered_at, watch.confirmed = run, now, False
            if run and self._delivers(name) is False:
                self._started_from_rest.add(name)
            else:
                self._started_from_rest.discard(name)

    def reset(self, name: str) -> bool:
        """Whether there was anything to reset."""
        watch = self.watches.get(name)
        if watch is None or not watch.failures:
            return False
        watch.failures, watch.locked_out, watch.rests_until = 0, False, LONG_AGO
        self.revision += 1
        return True

    def shift(self, seconds: float) -> None:
        for watch in self.watches.values():
            watch.shift(seconds)
        self._deviating = {name: (since + seconds, kw) for name, (since, kw) in self._deviating.items()}

    def inhibit_reason(self, name: str, now: float) -> str:
        """Why the machine is not ours to run, if it is not."""
        watch = self.watches[name]
        if watch.faulted:
            return "reports a fault"
        if watch.locked_out:
            return f"{watch.cause}, and is locked out until an operator resets it"
        if name in self.in_hand:
            return "is in hand mode or unavailable"
        if name in self.runaway:
            return "was told to stop, and still runs"
        if now < watch.rests_until - INSTANT:
            return f"{watch.cause}; it is tried again after {format_duration(self._control.retry_after)}"
        return ""

    def alarms(self, now: float) -> dict[str, str]:
        causes = {}
        for name, watch in self.watches.items():
            if watch.faulted:
                causes[f"fault:{name}"] = f"{name} reports a fault"
            if watch.locked_out:
                causes[f"lockout:{name}"] = f"{name} {watch.cause}; it stays off until an operator resets it"
            elif now < watch.rests_until - INSTANT or (now == watch.failed_at and not watch.faulted):
                causes[f"failure:{name}"] = f"{name} {watch.cause}; it will be tried again"
            if name in self.runaway:
                causes[f"runaway:{name}"] = f"{name} was told to stop, and still runs"
            if name in self.weak and now - self._deviating[name][0] >= self._control.follow_timeout:
                causes[f"setpoint:{name}"] = (
                    f"{name} does not follow its setpoint; other machines make up for it"
                )
        return causes


def _forgive(watch: UnitStatus, now: float) -> None:
    if watch.failures and not watch.locked_out and now - watch.failed_at > DAY:
        watch.failures = 0
