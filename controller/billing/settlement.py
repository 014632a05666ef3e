"""What the market holds the site to at a moment, and what departing from it costs or earns."""

from collections.abc import Mapping
from dataclasses import dataclass

from stoker.controller.billing.books import Books, Interval, Promise
from stoker.controller.plant.market import Declared, Market
from stoker.controller.timeline import INSTANT

PENALTY, REWARD = "imbalance", "flexibility"


@dataclass(frozen=True, slots=True)
class Obligation:
    """kW, import positive. `target` is the declared exchange, moved by the promise if there is one."""

    target: float | None = None
    tolerance: float = 0.0
    promise: Promise | None = None
    baseline: float = 0.0

    @property
    def promised(self) -> float:
        return self.promise.kw if self.promise else 0.0


def declared_at(books: Books, time: float, stated: float | None) -> float | None:
    """`stated` is the plant file's profile, if it has one."""
    own = (exchange.at(time) for exchange in books.declared)
    return next((kw for kw in (stated, *own) if kw is not None), None)


def obligation_at(market: Market, books: Books, time: float, stated: float | None) -> Obligation:
    promise = next((p for p in books.promises if p.baseline.start <= time + INSTANT < p.baseline.end), None)
    baseline = (promise.baseline.at(time) or 0.0) if promise else 0.0
    declared = declared_at(books, time, stated)
    if declared is None or market.declared is None:
        return Obligation(None, 0.0, promise, baseline)
    target = declared - (promise.kw if promise else 0.0)
    return Obligation(target, _tolerance(market.declared, target), promise, baseline)


def _tolerance(declared: Declared, kw: float) -> float:
    return max(declared.tolerance, declared.tolerance_share * abs(kw))


def settle(
    interval: Interval, duty: Obligation, kwh: float, hours: float, terms: Mapping[str, float]
) -> dict[str, float]:
    """Count `kwh` of net import. Returns by how much the interval's money would change if it ended now."""
    sums, add, due = interval.sums, interval.add, {}
    if duty.target is not None:
        over, band = add("over", kwh - duty.target * hours), add("band", duty.tolerance * hours)
        due[PENALTY] = terms["penalty"] * max(over - band, 0.0) + terms["penalty_below"] * max(
            -over - band, 0.0
        )
    if promise := duty.promise:
        delivered = add("delivered", (duty.baseline * hours - kwh) * (1 if promise.kw > 0 else -1))
        due[REWARD] = -promise.price * min(max(delivered, 0.0), add("asked", abs(promise.kw) * hours))
    changes = {item: money - sums.get(item, 0.0) for item, money in due.items()}
    sums.update(due)
    return changes
