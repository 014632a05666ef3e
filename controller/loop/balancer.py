"""Closes the gaps that the stores and grids cannot take up, by the gentlest means that works.

In turn: move running machines; start and stop machines; draw on reserves and let a less important bus
suffer; and, for a store's or a grid's limit alone, set aside overrides and then minimum times.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from controller.loop.board import Board
from controller.loop.buffers import BusRoom
from controller.loop.dial import Dial, Rank
from controller.loop.layout import Layout
from controller.loop.merit import Merit
from controller.loop.rating import Duty

DUST = 1e-3  # kW
DEEPEST = 3  # machines that may be moved in a chain to make way for one
NOISE = 0.002  # of a heat load: not worth a move
WORTH_A_START = 0.01
WORTH_A_STOP = 0.05


@dataclass(frozen=True, slots=True)
class Means:
    """What a search may use."""

    switch: bool = False
    harm: bool = False
    rank: Rank = Rank.PLAN
    busy: tuple[str, ...] = ()  # machines that are being moved further up the chain
    spared: tuple[str, ...] = ()  # and the buses that they are moved for


MOVING, SWITCHING, HARMING = Means(), Means(switch=True), Means(switch=True, harm=True)
OVERRULING = (replace(HARMING, rank=Rank.OVERRIDE), replace(HARMING, rank=Rank.MINIMUM_TIME))


class Balancer:
    def __init__(
        self, layout: Layout, board: Board, merit: Callable[[], Merit], upcoming: Collection[str]
    ) -> None:
        """`upcoming` are the machines that the plan is about to start anyway."""
        self._layout, self._board, self._merit, self._upcoming = layout, board, merit, upcoming

    def balance(self, may_switch: bool = True) -> None:
        for means in (MOVING, SWITCHING, HARMING, *OVERRULING) if may_switch else (MOVING,):
            open_buses = [room for room in self._board.buses.values() if is_open(room)]
            if not open_buses:
                return
            for room in open_buses:
                if means.rank == Rank.PLAN or self._is_at_a_limit(room):
                    self._release(room, means)
                    self.close(room, means)

    def _is_at_a_limit(self, room: BusRoom) -> bool:
        if room.gap < 0:
            return not room.thermal
        is_stored = any(store.level is not None for store in room.stores)
        return is_stored or self._layout.carriers[room.name] == "electricity"

    def _release(self, room: BusRoom, means: Means) -> None:
        for store in room.stores:
            if means.harm and room.gap < 0:
                store.give, store.reserve = store.give + store.reserve, 0.0
            if means.rank >= Rank.OVERRIDE and store.pinned and store.wanted != 0:  # an operator's off stands
                room.net -= store.flow
                store.pinned = False
        room.add_up()

    def close(self, room: BusRoom, means: Means, only: Collection[str] | None = None) -> None:
        if room.gap < 0:
            self._move_sources(room)
        dials = [self._board.dials[name] for name in self._merit().levers(room.name, room.gap < 0)]
        dials = [
            dial for dial in dials if dial.name not in means.busy and (only is None or dial.name in only)
        ]
        for dial in dials:
            self.move(dial, room, means if means.harm else replace(means, switch=False))
        if room.gap > 0:
            self._move_sources(room)
        if means.switch:
            for dial in sorted(dials, key=self._readiness) if room.gap < 0 else dials:
                self.switch(dial, room, means)

    def move(self, dial: Dial, room: BusRoom, means: Means = MOVING) -> None:
        if dial.duty.mode and dial.to_move <= means.rank and is_open(room):
            self._try(dial, room, means, dial.duty.mode)

    def stop(self, dial: Dial, room: BusRoom, helpers: Collection[str]) -> bool:
        """Stop it if the `helpers` can take over its part on this bus, and no other bus suffers."""
        mark = self._board.mark()
        with self._lasting(room):
            harm = self._turn(dial, dial.off, room, MOVING)
            if room.gap < 0:
                self.close(room, Means(busy=(dial.name,)), helpers)
        if harm or (room.gap < 0 and is_open(room)):
            self._board.back_to(mark)
        return not dial.duty.mode

    @contextmanager
    def _lasting(self, room: BusRoom, applies: bool = True) -> Iterator[None]:
        sides = [side for side in self._board.buses.values() if applies and side.stores and side is not room]
        kept = [(side.give, side.take, side.take_briefly) for side in sides]
        for side in sides:
            side.add_up(lasting=True)
        yield
        for side, limits in zip(sides, kept, strict=True):
            side.give, side.take, side.take_briefly = limits

    def _readiness(self, dial: Dial) -> tuple[bool, bool, bool]:
        return not dial.mode_before, dial.latched is not None, dial.name not in self._upcoming

    def _move_sources(self, room: BusRoom) -> None:
        for source in room.sources:
            if source.curtailable and room.gap:
                self._board.limit(room, source, source.flow - room.gap)

    def switch(self, dial: Dial, room: BusRoom, means: Means = MOVING) -> None:
        """Start it, stop it or change its mode, if that helps."""
        for mode in self._other_modes(dial, room, means.rank) if _is_worth_a_switch(room) else ():
            with self._lasting(room, applies=not means.harm and not means.busy and not dial.mode_before):
                if self._try(dial, room, means, mode):
                    return

    def _other_modes(self, dial: Dial, room: BusRoom, rank: Rank) -> Iterator[int]:
        """Those that would push the bus the right way. 0 is off."""
        flow, short = dial.flow(room.name), room.gap < 0
        if max(dial.to_run, dial.to_move) <= rank:
            for rating in dial.ratings:
                reach = (rating.most if short else rating.least).get(room.name, 0.0)
                helps = reach > flow + DUST if short else reach < flow - DUST
                if helps and rating.mode != dial.duty.mode:
                    yield rating.mode
        if dial.duty.mode and dial.to_stop <= rank and (flow < 0 if short else flow > 0):
            yield 0

    def _try(self, dial: Dial, room: BusRoom, means: Means, mode: int) -> bool:
        """The whole gap first; then as much of it as the machine's other buses can bear."""
        flow, change = dial.flow(room.name), -room.gap
        for _ in range(2):
            duty = (
                dial.giving(dial.ratings[mode - 1], room.name, flow + change, means.rank)
                if mode
                else dial.off
            )
            change = duty.flows.get(room.name, 0.0) - flow
            if abs(change) < DUST:
                return False
            mark, before = self._board.mark(), _badness(room)
            harm = self._turn(dial, duty, room, means)
            if not harm and _badness(room) < before - DUST / 2:
                return True
            self._board.back_to(mark)
            if not 0 < harm < 1 or not mode:
                return False
            change *= 1 - harm
        return False

    def _turn(self, dial: Dial, duty: Duty, room: BusRoom, means: Means) -> float:
        """Turn it, let other machines make way, and return the share of the move that still does harm."""
        old, was_short = dial.duty, room.gap < 0
        sides = [self._board.buses[bus] for bus in {**old.flows, **duty.flows} if bus != room.name]
        before = [side.gap for side in sides]
        self._board.turn(dial, duty)
        if len(means.busy) < DEEPEST:
            moving = Means(busy=(*means.busy, dial.name), spared=(*means.spared, room.name))
            switching = replace(moving, switch=True) if means.switch and not means.busy else moving
            for side, gap in zip(sides, before, strict=True):
                if _worse(gap, side.gap) and side.name not in means.spared:
                    self.close(side, switching if side.gap < 0 or means.harm else moving)
            if means.switch and was_short != (room.gap < 0) and is_open(room):  # a minimum load overshot
                self.close(room, switching if room.gap < 0 else moving)
        harms = [
            _worse(gap, side.gap)
            / max(abs(duty.flows.get(side.name, 0.0) - old.flows.get(side.name, 0.0)), DUST)
            for side, gap in zip(sides, before, strict=True)
            if not (means.harm and self._weight(side, side.gap < 0) < self._weight(room, was_short))
            and is_open(side)
        ]
        return max(harms, default=0.0)

    def _weight(self, room: BusRoom, short: bool) -> int:
        """A grid's limit comes before demand for heat, and that before a surplus."""
        if room.thermal:
            return 2 if short else 1
        return 3 if short or self._layout.carriers[room.name] == "electricity" else 1


def is_open(room: BusRoom) -> bool:
    return abs(room.gap) > DUST + NOISE * room.load * room.thermal


def _is_worth_a_switch(room: BusRoom) -> bool:
    if room.gap < 0:
        return -room.gap > DUST + WORTH_A_START * room.load
    return room.net - room.take_briefly > DUST + (WORTH_A_STOP if room.thermal else WORTH_A_START) * room.load


def _worse(before: float, after: float) -> float:
    growth = abs(after) - abs(before) if before * after > 0 else abs(after)
    return growth if growth > DUST else 0.0


def _badness(room: BusRoom) -> float:
    """A thermostat deals with too much heat; nothing deals with too little."""
    return -1000 * room.gap if room.thermal and room.gap < 0 and is_open(room) else abs(room.gap)
