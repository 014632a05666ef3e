"""Between two plans, the import is kept under the peak that is paid for, and to what was promised."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf

from controller.billing.books import Books
from controller.billing.ledger import PEAK, current, metering_interval
from controller.billing.settlement import obligation_at
from controller.loop.balancer import MOVING, Balancer, is_open
from controller.loop.board import Board
from controller.loop.buffers import BusRoom
from controller.loop.layout import Layout
from controller.loop.proposals import PlanStep, Proposal
from controller.plant.quantities import SITE
from controller.plant.units.grid import PeakCharge
from controller.timeline import HOUR, MINUTE

QUICKEST_CATCH_UP = 2 * MINUTE  # so that an interval's last seconds do not throw the machines about
WORTH_A_PLAN = 0.01  # of the bus's load


class Corridor:
    """Only stores and running machines are moved. Whether a start is worth it is left to the next plan."""

    def __init__(self, layout: Layout, books: Books) -> None:
        self._layout, self._books, plant = layout, books, layout.plant
        watched = {*plant.peak_charges, *([plant.market.grid] if plant.market else [])}
        self._buses = {
            n: g.bus for n, g in layout.grids.items() if n in watched and layout.grids_on[g.bus] == [n]
        }
        self.is_left = False

    @contextmanager
    def kept(self, board: Board, balancer: Balancer, proposal: Proposal, now: float) -> Iterator[None]:
        """Within it, the grids look narrower than they are."""
        self.is_left = False
        if not (self._buses and isinstance(proposal, PlanStep)):
            yield
            return
        rooms = {name: board.buses[bus] for name, bus in self._buses.items()}
        real = [(room, room.imports, room.exports) for room in rooms.values()]
        for name, room in rooms.items():
            low, high = self._promised(name, now)
            high = max(min(high, self._under_the_peak(name, proposal, now), room.imports), -room.exports)
            room.imports, room.exports = high, min(room.exports, -min(low, high))
            room.add_up()
            if is_open(room):
                balancer.close(room, MOVING)
            astray = max(abs(room.gap), self._off_the_profile(name, room, proposal, now))
            self.is_left |= astray > WORTH_A_PLAN * max(room.load, 1.0)
        yield
        for room, room.imports, room.exports in real:
            room.add_up()

    def _under_the_peak(self, name: str, step: PlanStep, now: float) -> float:
        """The kW from now on with which this interval ends at the peak that the plan reckons with."""
        plant = self._layout.plant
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
        tally, books, timeline = self._books.of(charge.period), step.situation.books, step.plan.timeline
        then = books.of(charge.period) if books else tally
        within = timeline.before(tally.end) & ~timeline.before(tally.start)
        rise = float((step.plan.bill.get((name, PEAK), 0.0) * within).sum()) / charge.price
        return then.peaks.get(name, 0.0) * (then.start == tally.start) + rise

    def _promised(self, name: str, now: float) -> tuple[float, float]:
        market = self._layout.plant.market
        duty = obligation_at(market, self._books, now, None) if market and market.grid == name else None
        if not (duty and duty.promise):
            return -inf, inf
        kw = duty.baseline - duty.promised
        return (-inf, kw) if duty.promised > 0 else (kw, inf)

    def _off_the_profile(self, name: str, room: BusRoom, step: PlanStep, now: float) -> float:
        """kW off the plan, where that may cost a penalty. Whether it pays to act is for a plan to say."""
        market, stated = self._layout.plant.market, step.situation.profiles[SITE].get("profile")
        if market is None or market.grid != name:
            return 0.0
        duty = obligation_at(market, self._books, now, None if stated is None else float(stated[step.step]))
        exchange = -room.net - sum(store.wanted or 0.0 for store in room.stores if not store.pinned)
        if duty.target is None or abs(exchange - duty.target) <= duty.tolerance:
            return 0.0
        return abs(exchange - (room.planned_import or 0.0))
