"""Keeps the exchange with the grid where it belongs between two plans.

From the weakest to the strongest: under the peak that is paid for, out of the headroom that is sold as
reserve, at what an accepted request promised, and at a call-off. Demand and the grid's real limits have been
seen to before, and outrank all of these.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf

from stoker.controller.billing.books import Books
from stoker.controller.billing.ledger import PEAK, current, metering_interval
from stoker.controller.billing.settlement import Obligation, obligation_at
from stoker.controller.loop.dispatch.balancing import MOVING, SWITCHING, Balancer, is_open
from stoker.controller.loop.dispatch.bus_margins import BusMargin
from stoker.controller.loop.dispatch.proposals import AtSafeValues, HoldLast, PlanStep, Proposal
from stoker.controller.loop.dispatch.reserve_headroom import Headroom, store_flows
from stoker.controller.loop.dispatch.trial import TrialDispatch
from stoker.controller.loop.poll_inputs import PollInputs
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.market import Market, reserve_key
from stoker.controller.plant.quantities import SITE
from stoker.controller.plant.units.grid import PeakCharge
from stoker.controller.timeline import HOUR, MINUTE

QUICKEST_CATCH_UP = 2 * MINUTE  # so that an interval's last seconds do not throw the machines about
WORTH_A_PLAN = 0.01  # of the bus's load
ERODED = 0.05  # of the reserve: so much less headroom than the plan began with is worth a new plan


class ExchangeLimiter:
    """Moves stores, sources and running machines. Whether a start is worth it is left to the next plan."""

    def __init__(self, topology: Topology, books: Books) -> None:
        self._topology, self._books, plant = topology, books, topology.plant
        watched = {*plant.peak_charges, *([plant.market.grid] if plant.market else [])}
        self._buses = {
            n: g.bus for n, g in topology.grids.items() if n in watched and topology.grids_on[g.bus] == [n]
        }
        self._proposal: Proposal | None = None
        self._at_first: dict[int, float] = {}  # the headroom each way, when that proposal was new
        self.is_left = False  # the exchange cannot be kept where it belongs, so a new plan is needed
        self.headroom: dict[str, float] = {}  # kW of each reserve that the dispatch holds, or delivers

    @contextmanager
    def kept(
        self, trial: TrialDispatch, balancer: Balancer, proposal: Proposal, poll: PollInputs
    ) -> Iterator[None]:
        """Temporarily tightens the import and export limits."""
        self.is_left, self.headroom, market = False, {}, self._topology.plant.market
        if proposal is not self._proposal:
            self._proposal, self._at_first = proposal, {}
        step = proposal if isinstance(proposal, PlanStep) else None
        names = [name for name in self._buses if step or (market and name == market.grid)]
        margins = (
            {} if isinstance(proposal, AtSafeValues) else {n: trial.buses[self._buses[n]] for n in names}
        )
        real = [(margin, margin.imports, margin.exports) for margin in margins.values()]
        for name, margin in margins.items():
            high = self._under_the_peak(name, step, poll.time) if step else inf
            if market and name == market.grid:
                self._keep_to_the_market(market, trial, margin, balancer, poll, high)
            else:
                self._hold(margin, balancer, -inf, high)
        yield
        for margin, margin.imports, margin.exports in real:
            margin.add_up()

    def _hold(
        self, margin: BusMargin, balancer: Balancer, low: float, high: float, switch: bool = False
    ) -> None:
        """Brings the import between `low` and `high`, as far as the real limits and the plant allow."""
        high = max(min(high, margin.imports), -margin.exports)
        margin.imports, margin.exports = high, min(margin.exports, -min(low, high))
        margin.add_up()
        for means in (MOVING, SWITCHING) if switch else (MOVING,):
            if is_open(margin):
                balancer.close(margin, means)
        self.is_left |= abs(margin.gap) > WORTH_A_PLAN * max(margin.load, 1.0)

    def _keep_to_the_market(
        self,
        market: Market,
        trial: TrialDispatch,
        margin: BusMargin,
        balancer: Balancer,
        poll: PollInputs,
        peak: float,
    ) -> None:
        terms, is_planned = poll.step.values[SITE], isinstance(self._proposal, PlanStep)
        duty = obligation_at(market, self._books, poll.time, terms.get("profile"))
        reserves = list(self._to_hold(market, duty, poll))
        limits = {1: margin.exports, -1: margin.imports}
        if (target := duty.call_target) is not None:
            has_rules = not (is_planned or isinstance(self._proposal, HoldLast))  # so no plan will switch
            self._hold(margin, balancer, target, target, switch=has_rules)
        else:
            low, high = self._clear_of(reserves, trial, margin)
            high = max(min(high, peak), low)
            if duty.promise and duty.promised:
                kw = duty.baseline - duty.promised
                low, high = (
                    (min(low, kw), min(high, kw)) if duty.promised > 0 else (max(low, kw), max(high, kw))
                )
            self._hold(margin, balancer, low, high)
            self.is_left |= is_planned and _off_the_schedule(margin, duty) > WORTH_A_PLAN * max(
                margin.load, 1.0
            )
        if not is_planned:
            self._note_headroom(market, duty, reserves, trial, margin, limits, poll)

    def _to_hold(self, market: Market, duty: Obligation, poll: PollInputs) -> Iterator[Headroom]:
        """Each direction in which something is sold and not called."""
        uncalled = _uncalled(market, duty, poll)
        for way in (1, -1):
            if sold := [
                (r, uncalled[n]) for n, r in market.reserves.items() if r.sign == way and uncalled[n]
            ]:
                yield Headroom(poll, sold)

    def _clear_of(
        self, reserves: list[Headroom], trial: TrialDispatch, margin: BusMargin
    ) -> tuple[float, float]:
        """The least and the most import that leave the reserves whole.

        A plan has made room for them, with more in view than is seen here, so it is only kept from losing
        that room. Rules have not, so they are moved until there is room.
        """
        bounds, is_planned = {1: -inf, -1: inf}, isinstance(self._proposal, PlanStep)
        stores = store_flows(margin) if reserves else {}
        exchange = -margin.net - sum(stores.values())
        can_be_spent = not is_planned or bool(stores or self._topology.plant.peak_charges)
        for reserve in reserves:
            way = reserve.way
            kw = reserve.of(
                trial, margin, stores, margin.exports + exchange if way > 0 else margin.imports - exchange
            )
            spare = reserve.usable(kw - reserve.sold)
            if can_be_spent:
                bounds[way] = exchange - way * (max(spare, 0.0) if is_planned else spare)
            expected = min(self._at_first.setdefault(way, kw), reserve.sold)
            self.is_left |= is_planned and kw < expected - ERODED * reserve.sold
        return min(bounds.values()) if bounds[1] > bounds[-1] else bounds[1], bounds[-1]

    def _note_headroom(
        self,
        market: Market,
        duty: Obligation,
        reserves: list[Headroom],
        trial: TrialDispatch,
        margin: BusMargin,
        limits: dict[int, float],
        poll: PollInputs,
    ) -> None:
        """With the stores where the tightened limits will put them."""
        stores = store_flows(margin)
        exchange = -margin.net - sum(stores.values())
        rest = exchange - min(max(exchange, -margin.exports), margin.imports)
        for store in (store for store in margin.stores if store.name in stores):
            moved = min(max(stores[store.name] + rest, -store.take), store.give) - stores[store.name]
            stores[store.name], rest, exchange = stores[store.name] + moved, rest - moved, exchange - moved
        shares = {
            held.way: min(
                held.of(trial, margin, stores, limits[held.way] + held.way * exchange) / held.sold, 1.0
            )
            for held in reserves
        }
        for name, kw in _uncalled(market, duty, poll).items():
            self.headroom[name] = abs(duty.calls.get(name, 0.0)) + kw * shares.get(
                market.reserves[name].sign, 0.0
            )

    def _under_the_peak(self, name: str, step: PlanStep, now: float) -> float:
        """The kW from now on with which this interval ends at the peak that the plan allows for."""
        plant = self._topology.plant
        charge = plant.peak_charges.get(name)
        if not (charge and charge.price):
            return inf
        length = metering_interval(plant, charge)
        interval = current(self._books.intervals.get(name), now, length, plant.zone)
        peak = max(self._books.of(charge.period).peaks.get(name, 0.0), charge.expected)
        peak = max(peak, self._planned_peak(name, charge, step))
        spare = peak * (now - interval.start) - interval.sums.get("import", 0.0) * HOUR
        return max(peak + spare / max(interval.start + length - now, QUICKEST_CATCH_UP), 0.0)

    def _planned_peak(self, name: str, charge: PeakCharge, step: PlanStep) -> float:
        """What stood when the plan was made, and the rise that it pays for in the present period."""
        tally, books, timeline = self._books.of(charge.period), step.inputs.books, step.plan.timeline
        then = books.of(charge.period) if books else tally
        within = timeline.before(tally.end) & ~timeline.before(tally.start)
        rise = float((step.plan.bill.get((name, PEAK), 0.0) * within).sum()) / charge.price
        return then.peaks.get(name, 0.0) * (then.start == tally.start) + rise


def _uncalled(market: Market, duty: Obligation, poll: PollInputs) -> dict[str, float]:
    """The kW of each reserve that are sold for this step and are not called."""
    sold = {name: poll.step.values[SITE][reserve_key(name, "kw")] for name in market.reserves}
    return {name: max(kw - abs(duty.calls.get(name, 0.0)), 0.0) for name, kw in sold.items()}


def _off_the_schedule(margin: BusMargin, duty: Obligation) -> float:
    """kW off the plan, where that may cost a penalty. Whether it pays to act is for a plan to say."""
    exchange = -margin.net - sum(store.wanted or 0.0 for store in margin.stores if not store.pinned)
    if duty.target is None or abs(exchange - duty.target) <= duty.tolerance:
        return 0.0
    return abs(exchange - (margin.planned_import or 0.0))
