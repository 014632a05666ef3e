"""From the signals on the grid's points to the call-offs that are in force."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf, isnan, nan

from stoker.controller.billing.books import TRADER, Books, CallOff, Exchange
from stoker.controller.market.schedules import schedule_of
from stoker.controller.plan import Plan
from stoker.controller.plant.market import (
    TRADER_ACTIVE,
    TRADER_SETPOINT,
    Market,
    activation_point,
    reserve_key,
)
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.values import format_duration
from stoker.controller.timeline import DAY, HOUR, INSTANT, step_start

NO_CALL = 1e-3  # kW
LEEWAY = 0.01  # of the promise: so much more may be called without an alarm
FAR_TOO_MUCH = 2.0  # times the promise
LONGEST_GAP = HOUR  # a call-off that is heard again after a longer stop is a new one, with a new baseline


@dataclass(frozen=True, slots=True)
class Signal:
    """A point's last valid value, and when it was heard."""

    value: float
    time: float


class CallOffs:
    """Keeps the call-offs in the books. One stands through a lost signal and a restart, until its timeout."""

    def __init__(self, plant: Plant, market: Market, books: Books) -> None:
        self._market, self._books, self._zone, self._step = market, books, plant.zone, plant.control.step
        self._timeouts = {name: reserve.timeout for name, reserve in market.reserves.items()}
        self._timeouts |= {TRADER: market.trader.timeout} if market.trader else {}
        self._timeouts = {name: max(timeout, plant.control.poll) for name, timeout in self._timeouts.items()}
        self._has_switch = f"{market.grid}.{TRADER_ACTIVE}" in plant.points
        self._longest_gap = max([LONGEST_GAP, *self._timeouts.values()])
        self._lost: dict[str, str] = {}
        self.alarms: dict[str, str] = {}

    def follow(
        self,
        now: float,
        signals: Mapping[str, Signal],
        terms: Mapping[str, float],
        plan: Plan | None,
        exchange: float,
    ) -> None:
        """`signals` are by the points' keys, `terms` the site's profiles, and `exchange` the meter's kW."""
        books, calls, self.alarms = self._books, [], {}
        before = {
            call.name: call for call in books.call_offs if abs(now - call.heard_at) <= self._longest_gap
        }
        for name, timeout in self._timeouts.items():
            sold = inf if name == TRADER else terms[reserve_key(name, "kw")]
            signal, call = self._believed(name, self._signal(name, signals), sold), before.get(name)
            if signal and now - signal.time <= timeout + INSTANT:
                self._lost.pop(name, None)
                call = self._called(name, signal, call.since if call else now)
            elif call and abs(now - call.heard_at) > timeout + INSTANT:
                self._lost[name] = f"was ended, as it had no valid signal for {format_duration(timeout)}"
                call = None
            if call and sold > NO_CALL:
                calls.append(replace(call, kw=min(max(call.kw, -sold), sold)))
        self.alarms = {
            _alarm(name): f"{_label(name)} {why}" for name, why in self._lost.items()
        } | self.alarms
        if not calls:
            books.call_baseline = None
        elif not before or books.call_baseline is None:
            books.call_baseline = self._baseline(now, plan, exchange)
        books.call_offs = tuple(calls)

    def _signal(self, name: str, signals: Mapping[str, Signal]) -> Signal | None:
        """A trader's setpoint that is switched off is NaN."""
        signal = signals.get(TRADER_SETPOINT if name == TRADER else activation_point(name))
        if name != TRADER or not self._has_switch:
            return signal
        switch = signals.get(TRADER_ACTIVE)
        if switch and not switch.value:
            return Signal(nan, switch.time)
        return Signal(signal.value, min(signal.time, switch.time)) if signal and switch else None

    def _believed(self, name: str, signal: Signal | None, sold: float) -> Signal | None:
        """A value far from anything that could be called is a fault, and not a call for all that was sold."""
        if signal is None or name == TRADER or -NO_CALL <= signal.value <= sold * (1 + LEEWAY) + NO_CALL:
            return signal
        is_near = 0 < signal.value <= FAR_TOO_MUCH * sold
        asked = (
            f"{_label(name)} asks for {signal.value:,.0f} kW, but 0 to {sold:,.0f} kW were sold for this time"
        )
        self.alarms[_alarm(name)] = f"{asked}; {'the rest' if is_near else 'it'} is refused"
        return signal if is_near else None

    def _called(self, name: str, signal: Signal, since: float) -> CallOff | None:
        if name == TRADER:
            return None if isnan(signal.value) else CallOff(name, signal.value, since, signal.time)
        kw = signal.value * self._market.reserves[name].sign
        return CallOff(name, kw, since, signal.time) if signal.value > NO_CALL else None

    def _baseline(self, now: float, plan: Plan | None, exchange: float) -> Exchange:
        """It is frozen, since every later plan will follow the call-off."""
        start = step_start(now, self._step, self._zone)
        if plan is None or plan.timeline.index_at(now) is None:
            return Exchange(start, self._step, (round(exchange, 3),))
        return schedule_of(plan, self._market.grid, start, min(plan.timeline.end, start + DAY), self._step)


def _alarm(name: str) -> str:
    return f"call-off:{name or 'trader'}"


def _label(name: str) -> str:
    return f"the call-off of {name}" if name else "the trader's setpoint"
