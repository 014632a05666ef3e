"""Turns a proposal into orders. Whoever proposed it, the limits and the order of authority hold here."""

from collections.abc import Mapping
from math import inf

from controller.billing.books import Books
from controller.loop.balancer import MOVING, SWITCHING, Balancer, is_open
from controller.loop.board import Board
from controller.loop.buffers import LOOK_AHEAD, Buffers
from controller.loop.carried import Override
from controller.loop.corridor import Corridor
from controller.loop.curtailing import Curtailer
from controller.loop.dial import Dial, Rank
from controller.loop.expectation import expect
from controller.loop.layout import Layout
from controller.loop.leeway import Leeway
from controller.loop.orders import ANYTHING, NOTHING_ELSE, Order
from controller.loop.present import Present
from controller.loop.proposals import Proposal
from controller.loop.rating import Duty
from controller.loop.senses import Senses
from controller.loop.sharing import share_among_stores
from controller.loop.supervisor import Supervisor
from controller.loop.tracker import Tracker
from controller.plant.state import Activity
from controller.timeline import MINUTE

LATCH = 10 * MINUTE
WARM_UP = 2 * MINUTE  # beyond its delay, before a started machine is counted on unseen
LAGGING = 0.05  # of full load


class Guard:
    def __init__(
        self, layout: Layout, senses: Senses, supervisor: Supervisor, tracker: Tracker, books: Books
    ) -> None:
        self._layout, self._senses, self._supervisor, self._tracker = layout, senses, supervisor, tracker
        self.leeway, self.buffers = (
            Leeway(layout, supervisor, tracker),
            Buffers(layout, senses, supervisor, tracker),
        )
        self.latches: dict[str, tuple[bool, float]] = {}  # machine → running, until
        self.gaps: dict[str, float] = {}  # bus → kW that nothing could make up
        self.interventions = 0  # starts and stops that no one had proposed
        self._curtailer, self.corridor = Curtailer(layout), Corridor(layout, books)

    def orders(
        self,
        proposal: Proposal,
        now: float,
        present: Present,
        overrides: Mapping[str, Override],
        may_switch: bool,
    ) -> dict[str, Order]:
        board = self._board(now, present, overrides)
        orders = self.others(proposal, now, overrides)
        for order in orders.values():
            board.add(order.flows)
        balancer = Balancer(self._layout, board, lambda: proposal.merit(present), proposal.upcoming)
        proposal.apply(board, balancer, present, now)
        proposed = {name: dial.duty for name, dial in board.dials.items()}
        balancer.balance(may_switch)
        self.gaps = {bus: room.gap for bus, room in board.buses.items() if is_open(room)}
        with self.corridor.kept(board, balancer, proposal, now):
            self._cover_laggards(board, balancer, now)
            self._tracker.expected = {
                n: expect(self._layout, board, d, self._senses.values)
                for n, d in board.dials.items()
                if d.running
            }
            needs = {name: dial.duty for name, dial in board.dials.items()}
            for room in board.buses.values():
                orders |= share_among_stores(room, overrides)
        self._add_headroom(board, balancer)
        for name, dial in board.dials.items():
            if name not in self._layout.written:  # no cap to raise, so `state` shows what is needed of it
                dial.duty = needs[name]
            orders[name] = self._converter(dial, proposed[name], needs[name], overrides.get(name))
            self._latch(dial, proposed[name], now)
        for room in board.buses.values():
            orders |= self._curtailer.orders(room, present)
        return orders

    def _board(self, now: float, present: Present, overrides: Mapping[str, Override]) -> Board:
        board = Board(self.buffers.rooms(present), {})
        for name in self._layout.converters:
            dial = board.dials[name] = self.leeway.dial(name, now, present, overrides.get(name))
            if name in self.latches and now < self.latches[name][1] and name not in overrides:
                dial.latched = self.latches[name][0]
                dial.duty = dial.allowed(dial.idle)
            is_on_its_own = name in self._supervisor.in_hand or name in self._supervisor.runaway
            board.add(self._tracker.flows[name] if is_on_its_own else dial.duty.flows)
        for name, override in overrides.items():
            self._hold(board, name, override.setpoint or 0.0)
        return board

    def _hold(self, board: Board, name: str, kw: float) -> None:
        """An override of a store or a source."""
        for room in board.buses.values():
            for store in (store for store in room.stores if store.name == name):
                store.wanted = kw
                room.pin(store, kw)
            for source in (source for source in room.sources if source.name == name):
                source.ceiling = min(kw, source.ceiling)
                board.limit(room, source, kw)

    def others(self, proposal: Proposal, now: float, overrides: Mapping[str, Override]) -> dict[str, Order]:
        """The kinds that the loop knows only by the hooks of `Unit`."""
        return {name: self._other(name, proposal, now, overrides.get(name)) for name in self._layout.others}

    def _other(self, name: str, proposal: Proposal, now: float, override: Override | None) -> Order:
        layout, state = self._layout, self._tracker.states[name]
        unit = layout.plant.machines[name]
        wanted = (
            proposal.activity(name) or unit.unplanned(state, now, layout.zone) or self._safe_activity(name)
        )
        run, setpoint = wanted.running, wanted.output
        if override:
            run, setpoint = override.run, setpoint if override.setpoint is None else override.setpoint
        if (override and override.is_off) or self._senses.latest.get(f"{name}.fault"):
            run, setpoint = False, 0.0
        elif run is not None:
            run = unit.permitted(state, run, now, layout.control.step, layout.zone)
        if setpoint and (span := unit.setpoint_range()):
            setpoint = min(max(setpoint, span[0]), span[1])
        flows = {} if run is False else wanted.flows
        # After a long poll a reading tells of the phase that was, and not of the one to come.
        is_measured = f"{name}.power" in self._senses.values and layout.control.poll <= LOOK_AHEAD
        if run and state.running and (is_measured or not wanted.running):
            flows = self._tracker.flows[name]
        tolerates = NOTHING_ELSE if override or run not in (None, state.running) or run is False else ANYTHING
        return Order(
            run, setpoint if unit.setpoint_range() else None, wanted.mode, flows, setpoint or 0.0, tolerates
        )

    def _safe_activity(self, name: str) -> Activity:
        run, setpoint = (self._layout.plant.points.get(f"{name}.{key}") for key in ("run", "setpoint"))
        return Activity({}, bool(run.safe) if run else None, setpoint.safe if setpoint else None)

    def _cover_laggards(self, board: Board, balancer: Balancer, now: float) -> None:
        """Make before break: until a machine delivers, the ones that it relieves stay on."""
        if self._layout.control.poll > LOOK_AHEAD:
            return
        shares = {name: share for name, dial in board.dials.items() if (share := self._missing(dial, now))}
        if not shares:
            return
        for name, share in shares.items():
            board.add({bus: kw for bus, kw in board.dials[name].duty.flows.items() if kw > 0}, -share)
        is_overdue = any(
            self._tracker.states[name].running and not self._is_warming(name, now) for name in shares
        )
        helpers = [
            name
            for name, dial in board.dials.items()
            if name not in shares and (is_overdue or dial.mode_before or not dial.switches)
        ]
        for room in board.buses.values():
            if room.gap < 0:
                balancer.close(room, SWITCHING, helpers)

    def _missing(self, dial: Dial, now: float) -> float:
        """The share of its duty that a machine cannot be counted on for."""
        name, output = dial.name, dial.duty.output
        if not dial.running or output <= 0 or name not in self._layout.written:
            return 0.0
        measured, before = self._senses.values.get(f"{name}.output"), self._tracker.orders.get(name)
        is_warming = dial.switches and self._is_warming(name, now)
        if not is_warming and dial.on_thermostat and name not in self._supervisor.weak:
            return 0.0
        if measured is None:
            return float(is_warming or self._supervisor.seen_running(name) is False)
        asked = before.need if before and before.run else output
        return (
            max(1 - max(measured, 0.0) / output, 0.0)
            if measured < asked - LAGGING * dial.rating.high
            else 0.0
        )

    def _is_warming(self, name: str, now: float) -> bool:
        state = self._tracker.states[name]
        delay = self._layout.converters[name].start_kind(state.rested).delay
        return not state.running or now < state.since + delay + WARM_UP

    def _add_headroom(self, board: Board, balancer: Balancer) -> None:
        """A setpoint may be a cap on a thermostat. It must not be what keeps a building cold."""
        share = self._layout.control.headroom
        for room in board.buses.values():
            if not (share and room.thermal):
                continue
            extra = share * room.load + max(room.forecast - room.load, 0.0)
            if not room.metered and room.give <= share * room.load:
                extra = max([extra, *(d.rating.most.get(room.name, 0.0) for d in board.dials.values())])
            room.net -= extra
            if room.gap < 0:
                gives = self._layout.gives
                balancer.close(
                    room, MOVING, [name for name in self._layout.on_thermostat if room.name in gives[name]]
                )
            room.net += extra

    def _converter(self, dial: Dial, proposed: Duty, need: Duty, override: Override | None) -> Order:
        output, expected = dial.duty.output, self._tracker.expected.get(dial.name)
        tolerates = ANYTHING
        if need.output > proposed.output or (expected and expected.is_missed and dial.on_thermostat):
            tolerates = need.output, inf
        elif need.output < proposed.output:
            tolerates = -inf, output
        is_switched = dial.mode_before != dial.duty.mode and bool(dial.switches or override)
        if is_switched or dial.to_move > Rank.PLAN or (dial.switches and not dial.running):
            tolerates = NOTHING_ELSE
        if dial.running or (dial.duty.mode and override):
            return Order(True, output, dial.duty.mode, need.flows, need.output, tolerates)
        return Order(False, 0.0, 0, dial.off.flows, 0.0, tolerates)

    def _latch(self, dial: Dial, proposed: Duty, now: float) -> None:
        if dial.switches and dial.running != bool(proposed.mode) and dial.running != bool(dial.mode_before):
            self.latches[dial.name] = dial.running, now + LATCH
            self.interventions += 1
        elif dial.to_run == Rank.NEVER or dial.latched != dial.running:
            self.latches.pop(dial.name, None)

    def shift(self, seconds: float) -> None:
        self.latches = {name: (running, until + seconds) for name, (running, until) in self.latches.items()}
