"""Closes the gaps that the stores and grids cannot take up, by the gentlest means that works.

In turn: move running machines; start and stop machines; draw on reserves and let a less important bus
suffer; and, for a store's or a grid's limit alone, set aside overrides and then minimum times.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from stoker.controller.loop.dispatch.bus_margins import BusMargin
from stoker.controller.loop.dispatch.trial import TrialDispatch
from stoker.controller.loop.dispatch.unit_dispatch import UnitDispatch
from stoker.controller.loop.merit_order import MeritOrder
from stoker.controller.loop.orders import Authority
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.operating_map import OperatingPoint

DUST = 1e-3  # kW
DEEPEST = 3  # machines that may be moved in a chain to make way for one
NOISE = 0.002  # of a heat load: not worth a move
WORTH_A_START = 0.01
WORTH_A_STOP = 0.05
ISLAND_TOLERANCE = 0.2  # of the load


@dataclass(frozen=True, slots=True)
class AllowedActions:
    """What a search may use."""

    switch: bool = False
    harm: bool = False
    rank: Authority = Authority.PLAN
    busy: tuple[str, ...] = ()  # machines that are being moved further up the chain
    spared: tuple[str, ...] = ()  # and the buses that they are moved for


MOVING, SWITCHING, HARMING = (
    AllowedActions(),
    AllowedActions(switch=True),
    AllowedActions(switch=True, harm=True),
)
OVERRULING = (replace(HARMING, rank=Authority.OVERRIDE), replace(HARMING, rank=Authority.MINIMUM_TIME))


class Balancer:
    """Adjusts machines until each bus is in balance."""

    def __init__(
        self,
        topology: Topology,
        trial: TrialDispatch,
        merit: Callable[[], MeritOrder],
        upcoming: Collection[str],
    ) -> None:
        """`upcoming` are the machines that the plan is about to start anyway."""
        self._topology, self._trial, self._merit, self._upcoming = (
            topology,
            trial,
            merit,
            upcoming,
        )

    def balance(self, may_switch: bool = True) -> None:
        for means in (MOVING, SWITCHING, HARMING, *OVERRULING) if may_switch else (MOVING,):
            open_buses = [margin for margin in self._trial.buses.values() if is_open(margin)]
            if not open_buses:
                return
            for margin in open_buses:
                if means.rank == Authority.PLAN or self._is_at_a_limit(margin, means.rank):
                    self._release(margin, means)
                    self.close(margin, means)
                if means is MOVING:
                    _give_way(margin)

    def _is_at_a_limit(self, margin: BusMargin, rank: Authority) -> bool:
        """An island's governors ride out a small imbalance, or a wavering load would cycle its engines."""
        is_island = self._topology.carriers[margin.name] == "electricity" and not (
            margin.imports or margin.exports
        )
        if is_island and rank == Authority.MINIMUM_TIME and abs(margin.gap) <= ISLAND_TOLERANCE * margin.load:
            return False
        if margin.gap < 0:
            return not margin.thermal
        is_stored = any(store.level is not None for store in margin.stores)
        return is_stored or self._topology.carriers[margin.name] == "electricity"

    def _release(self, margin: BusMargin, means: AllowedActions) -> None:
        for store in margin.stores:
            if means.harm and margin.gap < 0:
                store.give, store.reserve = store.give + store.reserve, 0.0
            if (
                means.rank >= Authority.OVERRIDE and store.pinned and store.wanted != 0
            ):  # an operator's off stands
                margin.net -= store.flow
                store.pinned = False
        margin.add_up()

    def close(self, margin: BusMargin, means: AllowedActions, only: Collection[str] | None = None) -> None:
        if margin.gap < 0:
            self._move_sources(margin)
        machines = [
            self._trial.machines[name] for name in self._merit().candidates(margin.name, margin.gap < 0)
        ]
        machines = [
            machine
            for machine in machines
            if machine.name not in means.busy and (only is None or machine.name in only)
        ]
        for machine in machines:
            self.move(machine, margin, means if means.harm else replace(means, switch=False))
        if margin.gap > 0:
            self._move_sources(margin)
        if means.switch:
            for machine in sorted(machines, key=self._readiness) if margin.gap < 0 else machines:
                self.switch(machine, margin, means)

    def move(self, machine: UnitDispatch, margin: BusMargin, means: AllowedActions = MOVING) -> None:
        if machine.duty.mode and machine.to_move <= means.rank and is_open(margin):
            self._try(machine, margin, means, machine.duty.mode)

    def stop(self, machine: UnitDispatch, margin: BusMargin, helpers: Collection[str]) -> bool:
        """Stop it if the `helpers` can take over its part on this bus, and no other bus suffers."""
        mark = self._trial.mark()
        with self._lasting(margin):
            harm = self._turn(machine, machine.off, margin, MOVING)
            if margin.gap < 0:
                self.close(margin, AllowedActions(busy=(machine.name,)), helpers)
        if harm or (margin.gap < 0 and is_open(margin)):
            self._trial.back_to(mark)
        return not machine.duty.mode

    @contextmanager
    def _lasting(self, margin: BusMargin, applies: bool = True) -> Iterator[None]:
        sides = [
            side for side in self._trial.buses.values() if applies and side.stores and side is not margin
        ]
        kept = [(side.give, side.take, side.take_briefly) for side in sides]
        for side in sides:
            side.add_up(lasting=True)
        yield
        for side, limits in zip(sides, kept, strict=True):
            side.give, side.take, side.take_briefly = limits

    def _readiness(self, machine: UnitDispatch) -> tuple[bool, bool, bool]:
        return (
            not machine.mode_before,
            machine.latched is not None,
            machine.name not in self._upcoming,
        )

    def _move_sources(self, margin: BusMargin) -> None:
        for source in margin.sources:
            if source.curtailable and margin.gap:
                self._trial.limit(margin, source, source.flow - margin.gap)

    def switch(self, machine: UnitDispatch, margin: BusMargin, means: AllowedActions = MOVING) -> None:
        """Start it, stop it or change its mode, if that helps."""
        for mode in self._other_modes(machine, margin, means.rank) if _is_worth_a_switch(margin) else ():
            with self._lasting(margin, applies=not means.harm and not means.busy and not machine.mode_before):
                if self._try(machine, margin, means, mode):
                    return

    def _other_modes(self, machine: UnitDispatch, margin: BusMargin, rank: Authority) -> Iterator[int]:
        """Those that would push the bus the right way. 0 is off."""
        flow, short = machine.flow(margin.name), margin.gap < 0
        if max(machine.to_run, machine.to_move) <= rank:
            for rating in machine.ratings:
                reach = (rating.most if short else rating.least).get(margin.name, 0.0)
                helps = reach > flow + DUST if short else reach < flow - DUST
                if helps and rating.mode != machine.duty.mode:
                    yield rating.mode
        if machine.duty.mode and machine.to_stop <= rank and (flow < 0 if short else flow > 0):
            yield 0

    def _try(self, machine: UnitDispatch, margin: BusMargin, means: AllowedActions, mode: int) -> bool:
        """The whole gap first; then as much of it as the machine's other buses can bear."""
        flow, change = machine.flow(margin.name), -margin.gap
        for _ in range(2):
            duty = (
                machine.giving(machine.ratings[mode - 1], margin.name, flow + change, means.rank)
                if mode
                else machine.off
            )
            change = duty.flows.get(margin.name, 0.0) - flow
            if abs(change) < DUST:
                return False
            mark, before = self._trial.mark(), _badness(margin)
            harm = self._turn(machine, duty, margin, means)
            if not harm and _badness(margin) < before - DUST / 2:
                return True
            self._trial.back_to(mark)
            if not 0 < harm < 1 or not mode:
                return False
            change *= 1 - harm
        return False

    def _turn(
        self, machine: UnitDispatch, duty: OperatingPoint, margin: BusMargin, means: AllowedActions
    ) -> float:
        """Turn it, let other machines make way, and return the share of the move that still does harm."""
        old, was_short = machine.duty, margin.gap < 0
        sides = [self._trial.buses[bus] for bus in {**old.flows, **duty.flows} if bus != margin.name]
        before = [side.gap for side in sides]
        self._trial.turn(machine, duty)
        if len(means.busy) < DEEPEST:
            moving = AllowedActions(busy=(*means.busy, machine.name), spared=(*means.spared, margin.name))
            switching = replace(moving, switch=True) if means.switch and not means.busy else moving
            for side, gap in zip(sides, before, strict=True):
                if _worse(gap, side.gap) and side.name not in means.spared:
                    self.close(side, switching if side.gap < 0 or means.harm else moving)
            if means.switch and was_short != (margin.gap < 0) and is_open(margin):  # a minimum load overshot
                self.close(margin, switching if margin.gap < 0 else moving)
        harms = [
            _worse(gap, side.gap)
            / max(abs(duty.flows.get(side.name, 0.0) - old.flows.get(side.name, 0.0)), DUST)
            for side, gap in zip(sides, before, strict=True)
            if not (means.harm and self._weight(side, side.gap < 0) < self._weight(margin, was_short))
            and is_open(side)
        ]
        return max(harms, default=0.0)

    def _weight(self, margin: BusMargin, short: bool) -> int:
        """A grid's limit comes before demand for heat, and that before a surplus."""
        if margin.thermal:
            return 2 if short else 1
        return 3 if short or self._topology.carriers[margin.name] == "electricity" else 1


def _give_way(margin: BusMargin) -> None:
    """Flexible units yield before any machine is started or stopped."""
    for unit in margin.flexible:
        flow = min(max(unit.flow - margin.gap, -unit.room.take), unit.room.give)
        margin.net, unit.flow = margin.net + flow - unit.flow, flow


def is_open(margin: BusMargin) -> bool:
    return abs(margin.gap) > DUST + NOISE * margin.load * margin.thermal


def _is_worth_a_switch(margin: BusMargin) -> bool:
    if margin.gap < 0:
        return -margin.gap > DUST + WORTH_A_START * margin.load
    return (
        margin.net - margin.take_briefly
        > DUST + (WORTH_A_STOP if margin.thermal else WORTH_A_START) * margin.load
    )


def _worse(before: float, after: float) -> float:
    growth = abs(after) - abs(before) if before * after > 0 else abs(after)
    return growth if growth > DUST else 0.0


def _badness(margin: BusMargin) -> float:
    """A thermostat deals with too much heat; nothing deals with too little."""
    return -1000 * margin.gap if margin.thermal and margin.gap < 0 and is_open(margin) else abs(margin.gap)
