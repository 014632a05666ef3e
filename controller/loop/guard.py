"""Turns a proposal into orders. Whoever proposed it, the limits and the order of authority hold here."""

from collections.abc import Mapping
from math import ceil, inf

from controller.loop.balancer import MOVING, SWITCHING, Balancer, is_open
from controller.loop.board import Board
from controller.loop.buffers import LOOK_AHEAD, Buffers, BusRoom, SourceRoom
from controller.loop.carried import Override
from controller.loop.dial import Dial, Rank
from controller.loop.layout import Layout
from controller.loop.leeway import Leeway
from controller.loop.orders import ANYTHING, NOTHING_ELSE, Order
from controller.loop.present import Present
from controller.loop.proposals import Proposal
from controller.loop.rating import Duty
from controller.loop.senses import Senses
from controller.loop.sharing import share_among_stores
from controller.loop.supervisor import Expectation, Supervisor
from controller.loop.tracker import Tracker
from controller.plant.state import Activity
from controller.timeline import MINUTE

LATCH = 10 * MINUTE
WARM_UP = 2 * MINUTE  # beyond its delay, before a started machine is counted on unseen
LAGGING = 0.05  # of full load
NEARLY_FULL, NEARLY_EMPTY = 0.95, 0.03


class Guard:
    def __init__(self, layout: Layout, senses: Senses, supervisor: Supervisor, tracker: Tracker) -> None:
        self._layout, self._senses, self._supervisor, self._tracker = layout, senses, supervisor, tracker
        self.leeway, self.buffers = Leeway(layout, supervisor, tracker), Buffers(layout, senses, tracker)
        self.latches: dict[str, tuple[bool, float]] = {}  # machine → running, until
        self.gaps: dict[str, float] = {}  # bus → kW that nothing could make up
        self.interventions = 0  # starts and stops that no one had proposed
        self._open_limits = dict.fromkeys(layout.sources, 0.0)

    def orders(
        self,
        proposal: Proposal,
        now: float,
        present: Present,
        overrides: Mapping[str, Override],
        may_switch: bool,
    ) -> dict[str, Order]:
        board = self._board(now, present, overrides)
        orders = {name: self._other(name, proposal, now, overrides.get(name)) for name in self._layout.others}
        for order in orders.values():
            board.add(order.flows)
        proposal.apply(board, present, now)
        proposed = {name: dial.duty for name, dial in board.dials.items()}
        balancer = Balancer(self._layout, board, lambda: proposal.merit(present), proposal.upcoming)
        balancer.balance(may_switch)
        self.gaps = {bus: room.gap for bus, room in board.buses.items() if is_open(room)}
        self._cover_laggards(board, balancer, now)
        self._tracker.expected = {n: self._expectation(board, d) for n, d in board.dials.items() if d.running}
        needs = {name: dial.duty for name, dial in board.dials.items()}
        for room in board.buses.values():
            orders |= share_among_stores(room, overrides)
        self._add_headroom(board, balancer)
        for name, dial in board.dials.items():
            orders[name] = self._converter(board, dial, proposed[name], needs[name], overrides.get(name))
            self._latch(dial, proposed[name], now)
        for room in board.buses.values():
            orders |= {s.name: self._source(room, s, present) for s in room.sources if s.curtailable}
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
                source.ceiling = kw
                board.limit(room, source, kw)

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
        if run and state.running and (f"{name}.power" in self._senses.values or not wanted.running):
            flows = self._tracker.flows[name]
        tolerates = NOTHING_ELSE if override else ANYTHING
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

    def _expectation(self, board: Board, dial: Dial) -> Expectation:
        has_room, is_missed, governs = True, False, False
        for bus, kw in dial.duty.flows.items():
            room = board.buses[bus]
            level = room.level
            if kw < 0:
                has_room = has_room and room.give + room.net > 0
            elif not room.thermal:
                governs = governs or not room.imports
                has_room = has_room and room.net < room.take
            elif level is None:
                has_room = has_room and room.metered and room.gap <= 0.05 * room.load
                is_missed = is_missed or (
                    room.metered and not room.stores and not room.imports and room.gap <= 0
                )
            else:
                has_room = has_room and (level < NEARLY_FULL or room.exports > 0)
                is_missed = is_missed or level < NEARLY_EMPTY or room.give + room.net < 1e-3
        return Expectation(dial.duty.output, has_room, is_missed and has_room, governs)

    def _converter(
        self, board: Board, dial: Dial, proposed: Duty, need: Duty, override: Override | None
    ) -> Order:
        if not (dial.running or (dial.duty.mode and override)):
            return Order(False, 0.0, 0, dial.off.flows)
        output, tolerates = dial.duty.output, ANYTHING
        if override:
            tolerates = NOTHING_ELSE if override.setpoint is not None else ANYTHING
        if tolerates is ANYTHING and need.output != proposed.output:
            tolerates = (need.output, inf) if need.output > proposed.output else (-inf, output)
        if dial.mode_before != dial.duty.mode:
            tolerates = NOTHING_ELSE
        return Order(True, output, dial.duty.mode, need.flows, need.output, tolerates)

    def _latch(self, dial: Dial, proposed: Duty, now: float) -> None:
        if dial.switches and dial.running != bool(proposed.mode) and dial.running != bool(dial.mode_before):
            self.latches[dial.name] = dial.running, now + LATCH
            self.interventions += 1
        elif dial.to_run == Rank.NEVER or dial.latched != dial.running:
            self.latches.pop(dial.name, None)

    def _source(self, room: BusRoom, source: SourceRoom, present: Present) -> Order:
        """Its limit leaves it all the room that the bus has, so that the sun coming out breaks no limit."""
        is_curtailed = source.held_back or source.flow < source.offer
        limit = (
            source.flow if is_curtailed else source.flow + max(room.take - room.net, 0.0) / len(room.sources)
        )
        limit = min(limit, source.ceiling, self._open_limit(source, present))
        tolerates = NOTHING_ELSE if source.ceiling < inf else (-inf, limit) if is_curtailed else ANYTHING
        return Order(None, limit, 0, {room.name: source.flow}, source.flow, tolerates)

    def _open_limit(self, source: SourceRoom, present: Present) -> float:
        """A limit that does not bind. It only grows, so that it is seldom written."""
        name = source.name
        if (self._open_limits[name] <= source.offer * 1.1 and source.offer) or name not in self._tracker.orders:
            point, peak = (
                self._layout.plant.points.get(f"{name}.setpoint"),
                present.profiles[name]["power"].max(),
            )
            safe = (point.safe or 0.0) if point else 0.0
            wide = (
                safe
                if safe >= max(peak, source.offer) > 0
                else max(safe, ceil(1.25 * max(peak, source.offer)))
            )
            self._open_limits[name] = max(self._open_limits[name], float(wide))
        return max(self._open_limits[name], 1.0)

    def shift(self, seconds: float) -> None:
        self.latches = {name: (running, until + seconds) for name, (running, until) in self.latches.items()}
