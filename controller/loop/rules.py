"""Control by rules: the ladder's third rung, and the baselines that a plan is judged against.

Each bus, downstream first, is served by its machines in a fixed order. A machine that leads works the
store: on at 30 %, at full load, off at 90 %. The others follow what is left of the load.
"""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain, islice, permutations
from typing import Literal, get_args

from controller.loop.balancer import Balancer
from controller.loop.board import Board
from controller.loop.buffers import BusRoom
from controller.loop.dial import Dial, Rank
from controller.loop.floors import Floors
from controller.loop.layout import Layout
from controller.loop.merit import Merit
from controller.loop.present import Present
from controller.loop.tracker import Tracker
from controller.plant.plant import Plant
from controller.plant.state import Activity
from controller.timeline import HOUR, INSTANT, MINUTE

Policy = Literal["heat-led", "power-led", "priority", "no-chp"]
POLICIES: tuple[Policy, ...] = get_args(Policy)

ON_AT, OFF_AT = 0.3, 0.9
SPILLING_AT = 0.7  # a reservoir is worked from here down to ON_AT
FOLLOWER_OFF_AT = 0.5  # its minimum load has half filled the store
SHORTEST_SPELL = 15 * MINUTE  # on or off, whatever the minimum times
LEAST_STORE = 30 * MINUTE  # of a machine's full output
SPARE = 0.1  # of the load: the others must have this in hand before a machine stops
WORTH_AN_ENGINE = 0.3  # of its full flow, where a bypass would let it run for next to nothing
MOST_ORDERS = 24


@dataclass(frozen=True)
class Rules:
    policy: Policy = "heat-led"
    order: tuple[str, ...] = ()  # for `priority`: entries of `units`. The rest follow, cheapest first.


def candidate_orders(plant: Plant) -> list[tuple[str, ...]]:
    """Switch-on orders that differ. Boilers are the last resort and are left out, as in Bahlawan et al."""
    layout = Layout(plant)
    entries = {
        entry: layout.gives[name] & layout.thermal
        for name, entry in layout.entry_of.items()
        if name in layout.converters and layout.converters[name].type != "boiler"
    }
    entries = {entry: buses for entry, buses in entries.items() if buses}
    rivals = [[entry for entry in entries if bus in entries[entry]] for bus in sorted(layout.thermal)]
    distinct: dict[object, tuple[str, ...]] = {}
    for order in islice(permutations(entries), 40_320):
        distinct.setdefault(tuple(tuple(sorted(names, key=order.index)) for names in rivals), order)
    orders = list(distinct.values())
    return (
        [orders[n * len(orders) // MOST_ORDERS] for n in range(MOST_ORDERS)]
        if len(orders) > MOST_ORDERS
        else orders
    )


class Dispatcher:
    upcoming: Collection[str] = ()
    _floors: Floors

    def __init__(self, layout: Layout, rules: Rules, tracker: Tracker) -> None:
        self._layout, self._rules, self._tracker = layout, rules, tracker
        self._engines = {name for name, unit in layout.converters.items() if unit.type == "chp"}
        self.unusable = self._engines if rules.policy == "no-chp" else set()
        self._queues: list[tuple[str, list[str]]] = []
        self._sorted_for: Present | None = None

    def activity(self, name: str) -> Activity | None:
        return None

    def merit(self, present: Present) -> Merit:
        return present.usual_merit

    def apply(self, board: Board, balancer: Balancer, present: Present, now: float) -> None:
        """What runs stays on, at its least, until its bus's turn loads it or finds that it is not needed."""
        if present is not self._sorted_for:
            self._sort(present)
            self._floors = Floors(self._layout, board, present)
        self._floors.keep(board, self._tracker.states, now)
        for dial in board.dials.values():
            if dial.switches and dial.mode_before:
                board.propose(dial, dial.rating.at(0.0))
        for bus, queue in self._queues:
            room, dials = board.buses[bus], self._rotated([board.dials[name] for name in queue])
            spilling = [dial.name for dial in dials if self._would_spill(board, dial, room)]
            for dial in dials:
                if dial.name in spilling:
                    self._export(balancer, dial, room, now)
                else:
                    self._load(balancer, dial, room, present, now)
            for place in reversed(range(len(dials))):
                if dials[place].name not in spilling:
                    self._release(balancer, dials[place], dials[:place], room, present, now)
        for room in board.buses.values():
            self._keep_reserve(board, room, present)

    def _sort(self, present: Present) -> None:
        """Power-led engines go first, so that the boilers know of their heat."""
        homes = {name: self._home(name, present) for name, buses in self._layout.gives.items() if buses}
        costs = present.usual_merit.costs
        queues = [
            (b, sorted((n for n in costs[b] if homes[n] == b), key=self._place)) for b in self._layout.buses
        ]
        ahead = [(bus, [name for name in queue if self._follows_power(name)]) for bus, queue in queues]
        self._queues = [(bus, queue) for bus, queue in chain(ahead, queues) if queue]
        self._sorted_for = present

    def _home(self, name: str, present: Present) -> str:
        """The bus that a machine answers to: for an engine its tank's, for a reversible one the season's."""
        layout, ratings = self._layout, present.ratings[name]
        buses = sorted(layout.gives[name] & layout.thermal)
        power = [bus for bus in sorted(layout.gives[name]) if layout.carriers[bus] == "electricity"]
        if power and (not buses or (self._rules.policy == "power-led" and name in self._engines)):
            return power[0]
        if name in self._engines and buses:
            return max(
                buses, key=lambda b: (bool(layout.stores_on[b]), max(r.most.get(b, 0.0) for r in ratings))
            )
        outputs = [rating.output_bus for rating in ratings if rating.output_bus in layout.gives[name]]
        return max(outputs or sorted(layout.gives[name]), key=present.usual_load.__getitem__)

    def _place(self, name: str) -> int:
        entry, order = self._layout.entry_of[name], self._rules.order
        return order.index(entry) if entry in order else len(order) + (name not in self._engines)

    def _load(self, balancer: Balancer, dial: Dial, room: BusRoom, present: Present, now: float) -> None:
        """The balancer closes the gap that is left when only `room.give` is counted on."""
        give, leads, level = room.give, self._leads(dial, room), room.level or 0.0
        bought = self._bought(dial, room, present)
        is_due = leads and level <= ON_AT and room.net + bought < 0
        if leads and (dial.duty.mode or is_due) and level < OFF_AT:
            room.give = -sum(store.take for store in room.stores if not store.pinned)
        else:
            room.give = 0.0 if self._follows_power(dial.name) else give - room.imports + bought
        balancer.move(dial, room)
        is_needed = not (leads and dial.duty.mode) and -room.gap >= self._least(dial, room)
        if room.gap < 0 and (is_due or is_needed) and self._is_free(dial, now):
            balancer.switch(dial, room)
        room.give = give

    def _would_spill(self, board: Board, dial: Dial, room: BusRoom) -> bool:
        """Whether it makes power for sale from water or gas that comes free, and would otherwise be lost."""
        if dial.name in self._engines or room.thermal or not room.exports:
            return False
        fuels = [board.buses[bus] for bus in self._layout.takes[dial.name] if bus != room.name]
        down_to = ON_AT if dial.mode_before else SPILLING_AT
        return bool(fuels) and all(
            fuel.sources and not fuel.imports and (fuel.level is None or fuel.level >= down_to)
            for fuel in fuels
        )

    def _export(self, balancer: Balancer, dial: Dial, room: BusRoom, now: float) -> None:
        give, most = room.give, max(rating.most.get(room.name, 0.0) for rating in dial.ratings)
        room.give = -min(room.exports, room.net + most)
        balancer.move(dial, room)
        if self._is_free(dial, now):
            balancer.switch(dial, room)
        room.give = give

    def _release(
        self, balancer: Balancer, dial: Dial, earlier: list[Dial], room: BusRoom, present: Present, now: float
    ) -> None:
        if not (dial.switches and dial.mode_before and dial.duty.mode and self._is_free(dial, now)):
            return
        give, level, flow = room.give, room.level or 0.0, dial.flow(room.name)
        leads = self._leads(dial, room) and flow > 0
        if dial.to_stop > Rank.PLAN or (leads and level < OFF_AT):
            return
        if self._follows_power(dial.name):
            room.give = min(
                give if level >= FOLLOWER_OFF_AT else room.imports, (1 - SPARE) * self._least(dial, room)
            )
        elif level < FOLLOWER_OFF_AT and flow > 0:
            room.give = self._bought(dial, room, present) - SPARE * room.load
        balancer.stop(dial, room, [other.name for other in earlier])
        room.give = give

    def _is_free(self, dial: Dial, now: float) -> bool:
        return (
            dial.latched is None and now >= self._tracker.states[dial.name].since + SHORTEST_SPELL - INSTANT
        )

    def _least(self, dial: Dial, room: BusRoom) -> float:
        """The smallest gap that is worth its start. A smaller one is left to the next machine."""
        able = [rating for rating in dial.ratings if rating.most.get(room.name, 0.0) > 0]
        share = WORTH_AN_ENGINE * (dial.name in self._engines)
        return min((max(r.least[room.name], share * r.most[room.name]) for r in able), default=0.0)

    def _rotated(self, dials: list[Dial]) -> list[Dial]:
        """Among identical machines a running one comes first, then the one with the fewest hours."""
        entries, states = [self._layout.entry_of[dial.name] for dial in dials], self._tracker.states

        def turn(dial: Dial) -> tuple[int, bool, float]:
            state = states[dial.name]
            wear = state.since if state.running else state.running_hours
            return entries.index(self._layout.entry_of[dial.name]), not state.running, wear

        return sorted(dials, key=turn) if len(set(entries)) < len(entries) else dials

    def _follows_power(self, name: str) -> bool:
        return self._rules.policy == "power-led" and name in self._engines

    def _bought(self, dial: Dial, room: BusRoom, present: Present) -> float:
        """What the bus buys before it turns to this machine."""
        merit = present.usual_merit
        if dial.name in self._engines and (room.thermal or self._follows_power(dial.name)):
            return 0.0
        is_dearer = not room.thermal or merit.costs[room.name][dial.name] > merit.prices[room.name]
        return room.imports if is_dearer else 0.0

    def _leads(self, dial: Dial, room: BusRoom) -> bool:
        kind = self._layout.converters[dial.name].type
        if not room.stores or room.level is None or self._follows_power(dial.name):
            return False
        if not room.thermal:
            return dial.switches and not room.imports
        return kind in ("chp", "heat_pump", "chiller") and self._has_room_to_work(dial, room)

    def _has_room_to_work(self, dial: Dial, room: BusRoom) -> bool:
        """A machine that worked a store of a few minutes would do little but start and stop."""
        kwh = sum(self._layout.stores[store.name].capacity for store in room.stores)
        return kwh >= LEAST_STORE / HOUR * max(rating.most.get(room.name, 0.0) for rating in dial.ratings)

    def _keep_reserve(self, board: Board, room: BusRoom, present: Present) -> None:
        reserve = self._layout.plant.buses[room.name].reserve
        if reserve is None:
            return
        dials = self._rotated([board.dials[name] for name in present.usual_merit.costs[room.name]])
        ready = sum(max(dial.rating.most.get(room.name, 0.0), 0.0) for dial in dials if dial.duty.mode)
        for dial in chain((d for d in dials if d.mode_before), dials):
            if ready < (1 + reserve) * room.load and not dial.duty.mode:
                rating = max(dial.ratings, key=lambda rating: rating.most.get(room.name, 0.0))
                board.propose(dial, rating.at(0.0))
                ready += dial.rating.most.get(room.name, 0.0) if dial.duty.mode else 0.0
