"""From the signals on the grid's points to the call-offs that are in force."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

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
from stoker.controller.timeline import DAY, INSTANT, step_start

NO_CALL = 1e-3  # kW
LEEWAY = 0.01  # of the promise: so much more may be called without an alarm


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
        self._has_switch = f"{market.grid}.{TRADER_ACTIVE}" in plant.points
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
        before = {call.name: call for call in books.call_offs}
        for name, timeout in self._timeouts.items():
            call = self._heard(name, now, signals, before.get(name))
            if call and now - call.heard_at > timeout + INSTANT:
                if name in before:
                    self._lost[name] = f"it was ended, as its signal was lost for {format_duration(timeout)}"
                call = None
            elif (signal := signals.get(_point(name))) and now - signal.time <= timeout:
                self._lost.pop(name, None)
            if call and name != TRADER:
                call = self._within_the_promise(call, terms[reserve_key(name, "kw")])
            calls += [call] if call else []
        self.alarms |= {_alarm(name): f"{_label(name)}: {cause}" for name, cause in self._lost.items()}
        if not calls:
            books.call_baseline = None
        elif not before or books.call_baseline is None:
            books.call_baseline = self._baseline(now, plan, exchange)
        books.call_offs = tuple(calls)

    def _heard(
        self, name: str, now: float, signals: Mapping[str, Signal], standing: CallOff | None
    ) -> CallOff | None:
        signal = signals.get(_point(name))
        if name == TRADER and self._has_switch:
            switch = signals.get(TRADER_ACTIVE)
            if switch and not switch.value:
                return None
            signal = Signal(signal.value, min(signal.time, switch.time)) if signal and switch else None
        if signal is None or (standing and signal.time < standing.heard_at - INSTANT):
            return standing
        if name != TRADER and signal.value < NO_CALL:
            return None
        kw = signal.value * (1 if name == TRADER else self._market.reserves[name].sign)
        return CallOff(name, kw, standing.since if standing else now, signal.time)

    def _within_the_promise(self, call: CallOff, promised: float) -> CallOff | None:
        if abs(call.kw) > promised * (1 + LEEWAY):
            self.alarms[_alarm(call.name)] = (
                f"{_label(call.name)} asks for {abs(call.kw):,.0f} kW, but only {promised:,.0f} kW were sold "
                "for this time; the rest is refused"
            )
        return replace(call, kw=min(max(call.kw, -promised), promised)) if promised > NO_CALL else None

    def _baseline(self, now: float, plan: Plan | None, exchange: float) -> Exchange:
        """It is frozen, since every later plan will follow the call-off."""
        start = step_start(now, self._step, self._zone)
        if plan is None or plan.timeline.index_at(now) is None:
            return Exchange(start, self._step, (round(exchange, 3),))
        return schedule_of(plan, self._market.grid, start, min(plan.timeline.end, start + DAY), self._step)

    def shift(self, seconds: float) -> None:
        """The clock has jumped. A signal keeps its true age."""
        self._books.call_offs = tuple(
            replace(call, since=call.since + seconds, heard_at=call.heard_at + seconds)
            for call in self._books.call_offs
        )


def _point(name: str) -> str:
    return TRADER_SETPOINT if name == TRADER else activation_point(name)


def _alarm(name: str) -> str:
    return f"call-off:{name or 'trader'}"


def _label(name: str) -> str:
    return f"the call-off of {name}" if name else "the trader's setpoint"
