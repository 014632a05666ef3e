"""What the market holds the site to at a moment, and what departing from it costs or earns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from stoker.controller.billing.books import TRADER, Books, Interval, Promise
from stoker.controller.plant.market import Declared, Market, held_quantity, reserve_key
from stoker.controller.timeline import INSTANT, Floats, Timeline, step_start

# Items of the bill.
PENALTY, REWARD, UNDELIVERED, REDECLARATION = "imbalance", "flexibility", "undelivered", "redeclaration"


def capacity_item(reserve: str) -> str:
    return f"reserve {reserve}"


def energy_item(call: str) -> str:
    """`call` is a reserve's name, or `TRADER`."""
    return f"activation {call}" if call != TRADER else "trader setpoint"


def market_items(market: Market) -> list[str]:
    """All that the market's grid can be billed."""
    calls = [*market.reserves, *[TRADER] * bool(market.trader)]
    can_miss = calls or (market.requests and market.requests.penalty)
    items = [PENALTY, REWARD, *[UNDELIVERED] * bool(can_miss)]
    return [*items, *map(capacity_item, market.reserves), *map(energy_item, calls)]


@dataclass(frozen=True, slots=True)
class Obligation:
    """All in kW. An exchange is positive for import; what is promised or called is positive for up."""

    target: float | None = None  # the declared exchange, moved by the promise but not by call-offs
    tolerance: float = 0.0
    promise: Promise | None = None
    baseline: float = 0.0  # the promise's
    promised: float = 0.0
    calls: Mapping[str, float] = field(default_factory=dict)  # by reserve, or `TRADER`
    call_baseline: float = 0.0

    @property
    def called(self) -> float:
        return sum(self.calls.values())

    @property
    def call_target(self) -> float | None:
        """The exchange that delivers every call-off."""
        return self.call_baseline - self.called if self.calls else None


def declared_at(books: Books, time: float, stated: float | None) -> float | None:
    """`stated` is the plant file's profile, if it has one."""
    own = (exchange.at(time) for exchange in books.declared)
    return next((kw for kw in (stated, *own) if kw is not None), None)


def obligation_at(market: Market, books: Books, time: float, stated: float | None) -> Obligation:
    """The call-offs are those that are in force now, whatever the `time`."""
    promise = next((p for p in books.promises if p.baseline.start <= time + INSTANT < p.baseline.end), None)
    baseline, promised = (promise.baseline.at(time) or 0.0, promise.firm_at(time)) if promise else (0.0, 0.0)
    target, tolerance = declared_at(books, time, stated), 0.0
    if target is None or market.declared is None:
        target = None
    else:
        target -= promised
        tolerance = tolerance_at(market.declared, target)
    if not (books.call_offs and books.call_baseline):
        return Obligation(target, tolerance, promise, baseline, promised)
    uncalled = baseline - promised if promise else books.call_baseline.nearest(time)
    uncalled = uncalled if target is None else target
    calls = {call.name: uncalled - call.kw if call.name == TRADER else call.kw for call in books.call_offs}
    return Obligation(target, tolerance, promise, baseline, promised, calls, uncalled)


def tolerance_at(declared: Declared, kw: float) -> float:
    return max(declared.tolerance, declared.tolerance_share * abs(kw))


def expected_penalties(market: Market, timeline: Timeline, terms: Mapping[str, Floats]) -> dict[str, Floats]:
    """What a plan expects a kWh off the schedule to cost: the fee, where it can still be declared again."""
    penalties = {key: terms[key] for key in ("penalty", "penalty_below") if key in terms}
    if not (market.declared and (again := market.declared.redeclare)):
        return penalties
    interval, closed_until = market.interval(timeline.step), timeline.start + again.lead + INSTANT
    first_open = step_start(closed_until, interval, timeline.zone) + interval
    is_open = ~timeline.before(first_open)
    return {key: np.where(is_open, np.minimum(price, again.cost), price) for key, price in penalties.items()}


class Settlement:
    """Settles a stretch of time within one settlement interval, and keeps that interval's sums."""

    def __init__(self, market: Market, is_forecast: bool) -> None:
        """A forecast cannot know the imbalance price, so it bills the penalty in its place."""
        self._market = market
        self.awaits_price = bool(market.declared and market.declared.imbalance) and not is_forecast

    def due(
        self,
        interval: Interval,
        duty: Obligation,
        amounts: Mapping[str, float],
        hours: float,
        terms: Mapping[str, float],
    ) -> Iterator[tuple[str, float]]:
        """By how much each item would change if the interval ended now."""
        market = self._market
        for name in market.reserves:
            held = amounts.get(held_quantity(name), terms[reserve_key(name, "kw")] * hours)
            yield capacity_item(name), -terms[reserve_key(name, "price")] * held
        kwh = amounts[f"{market.grid}.import"] - amounts[f"{market.grid}.export"]
        for name, kw, asked, delivered in _calls_metered(interval, duty, kwh, hours):
            price, penalty = self._call_prices(name, terms)
            yield energy_item(name), -price * delivered
            yield UNDELIVERED, penalty * (asked - delivered)
            kwh += delivered if kw > 0 else -delivered  # what a call-off moved is no imbalance
        if promise := duty.promise:
            moved, asked = (duty.baseline * hours - kwh) * np.sign(promise.kw), abs(promise.kw) * hours
            delivered = _more_delivered(interval, "", float(moved), asked)
            yield REWARD, -promise.price * delivered
            yield UNDELIVERED, promise.penalty * (asked - delivered)
        if duty.target is not None:
            yield PENALTY, self._imbalance(interval, duty, kwh - duty.target * hours, hours, terms)

    def _call_prices(self, name: str, terms: Mapping[str, float]) -> tuple[float, float]:
        if reserve := self._market.reserves.get(name):
            return terms[reserve_key(name, "energy_price")], reserve.penalty
        trader = self._market.trader
        return (trader.energy_price, trader.penalty) if trader else (0.0, 0.0)

    def _imbalance(
        self, interval: Interval, duty: Obligation, kwh: float, hours: float, terms: Mapping[str, float]
    ) -> float:
        over, band = interval.add("over", kwh), interval.add("band", duty.tolerance * hours)
        if self.awaits_price:
            interval.add("hours", hours)
            interval.add("energy_price", terms["energy_price"] * hours)
            return 0.0
        money = terms["penalty"] * max(over - band, 0.0) + terms["penalty_below"] * max(-over - band, 0.0)
        before, interval.sums[PENALTY] = interval.sums.get(PENALTY, 0.0), money
        return money - before


def _calls_metered(
    interval: Interval, duty: Obligation, kwh: float, hours: float
) -> Iterator[tuple[str, float, float, float]]:
    """Each call-off's name, kW, and further kWh asked and delivered. All share an error by their size."""
    size, target = sum(map(abs, duty.calls.values())), duty.call_target
    for name, kw in duty.calls.items():
        if kw and target is not None:
            asked, missed = abs(kw) * hours, (kwh - target * hours) * kw / size
            key = f"{name}/{'up' if kw > 0 else 'down'}/"
            yield name, kw, asked, _more_delivered(interval, key, asked - missed, asked)


def _more_delivered(interval: Interval, key: str, moved: float, asked: float) -> float:
    """The growth of what counts as delivered: what the interval has moved, from 0 to what it was asked."""
    sums = interval.sums
    before = min(max(sums.get(f"{key}delivered", 0.0), 0.0), sums.get(f"{key}asked", 0.0))
    return min(max(interval.add(f"{key}delivered", moved), 0.0), interval.add(f"{key}asked", asked)) - before
