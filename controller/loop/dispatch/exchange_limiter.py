"""Between two plans, the import is kept under the peak that is paid for, and to what was promised."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf

from stoker.controller.billing.books import Books
from stoker.controller.billing.ledger import PEAK, current, metering_interval
from stoker.controller.billing.settlement import obligation_at
from stoker.controller.loop.dispatch.balancing import MOVING, Balancer, is_open
from stoker.controller.loop.dispatch.bus_margins import BusMargin
from stoker.controller.loop.dispatch.proposals import PlanStep, Proposal
from stoker.controller.loop.dispatch.trial import TrialDispatch
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.quantities import SITE
from stoker.controller.plant.units.grid import PeakCharge
from stoker.controller.timeline import HOUR, MINUTE

QUICKEST_CATCH_UP = 2 * MINUTE  # so that an interval's last seconds do not throw the machines about
WORTH_A_PLAN = 0.01  # of the bus's load


class ExchangeLimiter:
    """Only stores and running machines are moved. Whether a start is worth it is left to the next plan."""

    def __init__(self, topology: Topology, books: Books) -> None:
        self._topology, self._books, plant = topology, books, topology.plant
        watched = {*plant.peak_charges, *([plant.market.grid] if plant.market else [])}
        self._buses = {
            n: g.bus for n, g in topology.grids.items() if n in watched and topology.grids_on[g.bus] == [n]
        }
        self.is_left = False

    @contextmanager
    def kept(
        self, trial: TrialDispatch, balancer: Balancer, proposal: Proposal, now: float
    ) -> Iterator[None]:
        """Temporarily tightens the import and export limits."""
        self.is_left = False
        if not (self._buses and isinstance(proposal, PlanStep)):
            yield
            return
        of_buses = {name: trial.buses[bus] for name, bus in self._buses.items()}
        real = [(margin, margin.imports, margin.exports) for margin in of_buses.values()]
        for name, margin in of_buses.items():
            low, high = self._promised(name, now)
            high = max(min(high, self._under_the_peak(name, proposal, now), margin.imports), -margin.exports)
            margin.imports, margin.exports = high, min(margin.exports, -min(low, high))
            margin.add_up()
            if is_open(margin):
                balancer.close(margin, MOVING)
            deviating = max(abs(margin.gap), self._off_the_profile(name, margin, proposal, now))
            self.is_left |= deviating > WORTH_A_PLAN * max(margin.load, 1.0)
        yield
        for margin, margin.imports, margin.exports in real:
            margin.add_up()

    def _under_the_peak(self, name: str, step: PlanStep, now: float) -> float:
        """The kW from now on with which this interval ends at the peak that the plan reckons with."""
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

    def _promised(self, name: str, now: float) -> tuple[float, float]:
        market = self._topology.plant.market
        duty = obligation_at(market, self._books, now, None) if market and market.grid == name else None
        if not (duty and duty.promise):
            return -inf, inf
        kw = duty.baseline - duty.promised
        return (-inf, kw) if duty.promised > 0 else (kw, inf)

    def _off_the_profile(self, name: str, margin: BusMargin, step: PlanStep, now: float) -> float:
        """kW off the plan, where that may cost a penalty. Whether it pays to act is for a plan to say."""
        market, stated = self._topology.plant.market, step.inputs.profiles[SITE].get("profile")
        if market is None or market.grid != name:
            return 0.0
        duty = obligation_at(market, self._books, now, None if stated is None else float(stated[step.step]))
        exchange = -margin.net - sum(store.wanted or 0.0 for store in margin.stores if not store.pinned)
        if duty.target is None or abs(exchange - duty.target) <= duty.tolerance:
            return 0.0
        return abs(exchange - (margin.planned_import or 0.0))
