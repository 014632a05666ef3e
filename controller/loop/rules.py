"""Control by rules: the ladder's third rung, and the baselines that a plan is judged against.

Each bus, downstream first, is served by its machines in a fixed order. A machine that leads works the
store: on at 30 %, at full load, off at 90 %. The others follow what is left of the load.
"""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain, islice, permutations, product
from typing import Literal, get_args

from controller.loop.board import Board
from controller.loop.buffers import BusRoom
from controller.loop.dial import Dial, Rank
from controller.loop.layout import Layout
from controller.loop.merit import Merit
from controller.loop.present import Present
from controller.loop.tracker import Tracker
from controller.plant.plant import Plant
from controller.plant.state import Activity
from controller.timeline import INSTANT, MINUTE

Policy = Literal["heat-led", "power-led", "priority", "no-chp"]
POLICIES: tuple[Policy, ...] = get_args(Policy)

ON_AT, OFF_AT = 0.3, 0.9
ROOM_TO_START = 0.7  # a power-led engine starts only below this level of its tank
SHORTEST_RUN = 15 * MINUTE
STAYS_ON_AT = 0.9  # of its minimum load, so that it does not flutter
MOST_ORDERS = 24
DUST = 1e-3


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

    def __init__(self, layout: Layout, rules: Rules, tracker: Tracker) -> None:
        self._layout, self._rules, self._tracker = layout, rules, tracker
        self._engines = {name for name, unit in layout.converters.items() if unit.type == "chp"}
        self.unusable = self._engines if rules.policy == "no-chp" else set()
        self._sweeps = 2 if rules.policy == "power-led" or len(layout.thermal) > 1 else 1
        self._queues: dict[str, list[str]] = {}
        self._homes: dict[str, str] = {}
        self._sorted_for: Present | None = None

    def activity(self, name: str) -> Activity | None:
        return None

    def merit(self, present: Present) -> Merit:
        return present.usual_merit

    def apply(self, board: Board, present: Present, now: float) -> None:
        """A second sweep lets the first buses see what the later ones' machines give and take."""
        if present is not self._sorted_for:
            self._sort(present)
        for _, (bus, queue) in product(range(self._sweeps), self._queues.items()):
            self._serve(board, board.buses[bus], [board.dials[name] for name in queue], present, now)
            self._keep_reserve(board, board.buses[bus], present)

    def _sort(self, present: Present) -> None:
        self._homes = {name: self._home(name, present) for name, buses in self._layout.gives.items() if buses}
        self._queues = {
            bus: sorted((name for name in costs if self._homes[name] == bus), key=self._place)
            for bus in self._layout.buses
            if (costs := present.usual_merit.costs[bus])
        }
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

    def _serve(self, board: Board, room: BusRoom, dials: list[Dial], present: Present, now: float) -> None:
        dials = self._rotated(dials)
        for dial in dials:
            board.propose(dial, dial.idle)
        is_first, merit = True, present.usual_merit
        followers_run = any(
            dial.switches and dial.mode_before and not self._leads(dial, room) for dial in dials
        )
        for dial in dials:
            if dial.to_run > Rank.PLAN:
                continue
            bought = room.imports if self._yields_to_grid(dial.name, room, merit) else 0.0
            need = dial.flow(room.name) - room.net - bought
            stored = sum(store.give for store in room.stores if not store.pinned)
            if self._leads(dial, room):
                kw = self._lead(dial, room, need, stored, is_first and not bought)
            else:
                is_store_first = not followers_run and not self._follows_power(dial.name)
                kw = self._follow(board, dial, room, need - stored * is_store_first)
            is_young = (
                dial.mode_before and now < self._tracker.states[dial.name].since + SHORTEST_RUN - INSTANT
            )
            if kw is not None or (is_young and dial.switches):
                self._run(board, dial, room.name, kw or 0.0)
            is_first = is_first and not dial.running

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

    def _yields_to_grid(self, name: str, room: BusRoom, merit: Merit) -> bool:
        if name in self._engines and (room.thermal or self._follows_power(name)):
            return False
        return not room.thermal or merit.costs[room.name][name] > merit.prices[room.name]

    def _leads(self, dial: Dial, room: BusRoom) -> bool:
        kind = self._layout.converters[dial.name].type
        if not room.stores or room.level is None or self._follows_power(dial.name):
            return False
        return kind in ("chp", "heat_pump", "chiller") or (dial.switches and not room.thermal)

    def _lead(self, dial: Dial, room: BusRoom, need: float, stored: float, is_first: bool) -> float | None:
        level, rating = room.level or 0.0, dial.best_mode(room.name, need + room.take)
        if rating is None:
            return None
        fits = rating.least[room.name] <= need + room.take or bool(dial.mode_before)
        is_wanted = need > DUST or (is_first and (room.load > 0 or bool(dial.mode_before)))
        is_due = level < OFF_AT if dial.mode_before else level <= ON_AT
        if is_wanted and is_due and fits:
            return max(need, 0.0) + sum(store.take for store in room.stores if not store.pinned)
        return need - stored if need - stored >= rating.least[room.name] + DUST else None

    def _follow(self, board: Board, dial: Dial, room: BusRoom, need: float) -> float | None:
        rating = dial.best_mode(room.name, need)
        if rating is None or need <= DUST:
            return None
        least = rating.least[room.name] * (STAYS_ON_AT if dial.mode_before else 1.0)
        if self._follows_power(dial.name):
            return (
                need if need >= least and (dial.mode_before or self._has_room_for_heat(board, dial)) else None
            )
        level = room.level
        return need if need >= least or (level is not None and level < 0.5) else None

    def _has_room_for_heat(self, board: Board, dial: Dial) -> bool:
        for bus in self._layout.gives[dial.name] & self._layout.thermal:
            room = board.buses[bus]
            if (room.level or 0.0) > ROOM_TO_START and not room.exports:
                return False
        return True

    def _run(self, board: Board, dial: Dial, bus: str, kw: float) -> None:
        if rating := dial.best_mode(bus, kw):
            board.propose(dial, dial.giving(rating, bus, kw))

    def _keep_reserve(self, board: Board, room: BusRoom, present: Present) -> None:
        reserve = self._layout.plant.buses[room.name].reserve
        if reserve is None:
            return
        dials = self._rotated([board.dials[name] for name in present.usual_merit.costs[room.name]])
        ready = sum(max(dial.rating.most.get(room.name, 0.0), 0.0) for dial in dials if dial.duty.mode)
        for dial in chain((d for d in dials if d.mode_before), dials):
            if ready < (1 + reserve) * room.load and not dial.duty.mode:
                self._run(board, dial, room.name, 0.0)
                ready += dial.rating.most.get(room.name, 0.0) if dial.duty.mode else 0.0
