"""Control by rules: the ladder's third rung, and the baselines that a plan is judged against.

Each bus, downstream first, is served by its machines in a fixed order. A machine that leads works the
store: on at 30 %, at full load, off at 90 %. The others follow what is left of the load.
"""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain, islice, permutations
from typing import Literal, get_args

from stoker.controller.loop.dispatch.balancing import Balancer
from stoker.controller.loop.dispatch.bus_margins import BusMargin
from stoker.controller.loop.dispatch.trial import TrialDispatch
from stoker.controller.loop.dispatch.unit_dispatch import Authority, UnitDispatch
from stoker.controller.loop.estimation.plant_state import StateEstimator
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.merit_order import MeritOrder
from stoker.controller.loop.rules.storage_reserve import MinimumSocProfile
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.state import Activity
from stoker.controller.timeline import HOUR, INSTANT, MINUTE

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
    """A rule-based policy and its switch-on order."""

    policy: Policy = "heat-led"
    order: tuple[str, ...] = ()  # for `priority`: entries of `units`. The rest follow, cheapest first.


def candidate_orders(plant: Plant) -> list[tuple[str, ...]]:
    """Switch-on orders that differ. Boilers are the last resort and are left out, as in Bahlawan et al."""
    topology = Topology(plant)
    entries = {
        entry: topology.gives[name] & topology.thermal
        for name, entry in topology.entry_of.items()
        if name in topology.converters and topology.converters[name].type != "boiler"
    }
    entries = {entry: buses for entry, buses in entries.items() if buses}
    rivals = [[entry for entry in entries if bus in entries[entry]] for bus in sorted(topology.thermal)]
    distinct: dict[object, tuple[str, ...]] = {}
    for order in islice(permutations(entries), 40_320):
        distinct.setdefault(tuple(tuple(sorted(names, key=order.index)) for names in rivals), order)
    orders = list(distinct.values())
    return (
        [orders[n * len(orders) // MOST_ORDERS] for n in range(MOST_ORDERS)]
        if len(orders) > MOST_ORDERS
        else orders
    )


class RuleBasedControl:
    """Proposes what the plant does under a rule-based policy."""

    upcoming: Collection[str] = ()
    _floors: MinimumSocProfile

    def __init__(self, topology: Topology, rules: Rules, estimator: StateEstimator) -> None:
        self._topology, self._rules, self._estimator = topology, rules, estimator
        self._engines = {name for name, unit in topology.converters.items() if unit.type == "chp"}
        self.unusable = self._engines if rules.policy == "no-chp" else set()
        self._queues: list[tuple[str, list[str]]] = []
        self._sorted_for: CurrentStep | None = None

    def activity(self, name: str) -> Activity | None:
        return None

    def merit(self, present: CurrentStep) -> MeritOrder:
        return present.usual_merit

    def apply(self, trial: TrialDispatch, balancer: Balancer, present: CurrentStep, now: float) -> None:
        """What runs stays on, at its least, until its bus's turn loads it or finds that it is not needed."""
        if present is not self._sorted_for:
            self._sort(present)
            self._floors = MinimumSocProfile(self._topology, trial, present)
        self._floors.keep(trial, self._estimator.states, now)
        for machine in trial.machines.values():
            if machine.switches and machine.mode_before:
                trial.propose(machine, machine.rating.at(0.0))
        for bus, queue in self._queues:
            margin, machines = (
                trial.buses[bus],
                self._rotated([trial.machines[name] for name in queue]),
            )
            spilling = [machine.name for machine in machines if self._would_spill(trial, machine, margin)]
            for machine in machines:
                if machine.name in spilling:
                    self._export(balancer, machine, margin, now)
                else:
                    self._load(balancer, machine, margin, present, now)
            for place in reversed(range(len(machines))):
                if machines[place].name not in spilling:
                    self._release(balancer, machines[place], machines[:place], margin, present, now)
        for margin in trial.buses.values():
            self._keep_reserve(trial, margin, present)

    def _sort(self, present: CurrentStep) -> None:
        """Power-led engines go first, so that the boilers know of their heat."""
        homes = {name: self._home(name, present) for name, buses in self._topology.gives.items() if buses}
        costs = present.usual_merit.costs
        queues = [
            (b, sorted((n for n in costs[b] if homes[n] == b), key=self._place)) for b in self._topology.buses
        ]
        ahead = [(bus, [name for name in queue if self._follows_power(name)]) for bus, queue in queues]
        self._queues = [(bus, queue) for bus, queue in chain(ahead, queues) if queue]
        self._sorted_for = present

    def _home(self, name: str, present: CurrentStep) -> str:
        """The bus that a machine answers to: for an engine its tank's, for a reversible one the season's."""
        topology, ratings = self._topology, present.ratings[name]
        buses = sorted(topology.gives[name] & topology.thermal)
        power = [bus for bus in sorted(topology.gives[name]) if topology.carriers[bus] == "electricity"]
        if power and (not buses or (self._rules.policy == "power-led" and name in self._engines)):
            return power[0]
        if name in self._engines and buses:
            return max(
                buses, key=lambda b: (bool(topology.stores_on[b]), max(r.most.get(b, 0.0) for r in ratings))
            )
        in_season = (rating for rating in ratings if rating.high > 0)
        outputs = [rating.output_bus for rating in in_season if rating.output_bus in topology.gives[name]]
        return max(outputs or sorted(topology.gives[name]), key=present.usual_load.__getitem__)

    def _place(self, name: str) -> int:
        entry, order = self._topology.entry_of[name], self._rules.order
        return order.index(entry) if entry in order else len(order) + (name not in self._engines)

    def _load(
        self,
        balancer: Balancer,
        machine: UnitDispatch,
        margin: BusMargin,
        present: CurrentStep,
        now: float,
    ) -> None:
        """The balancer closes the gap that is left when only `room.give` is counted on."""
        give, leads, level = margin.give, self._leads(machine, margin), margin.level or 0.0
        bought = self._bought(machine, margin, present)
        is_due = leads and level <= ON_AT and margin.net + bought < 0
        if leads and (machine.duty.mode or is_due) and level < OFF_AT:
            margin.give = -sum(store.take for store in margin.stores if not store.pinned)
        else:
            margin.give = 0.0 if self._follows_power(machine.name) else give - margin.imports + bought
        balancer.move(machine, margin)
        is_needed = not (leads and machine.duty.mode) and -margin.gap >= self._least(machine, margin)
        if margin.gap < 0 and (is_due or is_needed) and self._is_free(machine, now):
            balancer.switch(machine, margin)
        margin.give = give

    def _would_spill(self, trial: TrialDispatch, machine: UnitDispatch, margin: BusMargin) -> bool:
        """Whether it makes power for sale from water or gas that comes free, and would otherwise be lost."""
        if machine.name in self._engines or margin.thermal or not margin.exports:
            return False
        fuels = [trial.buses[bus] for bus in self._topology.takes[machine.name] if bus != margin.name]
        down_to = ON_AT if machine.mode_before else SPILLING_AT
        return bool(fuels) and all(
            fuel.sources and not fuel.imports and (fuel.level is None or fuel.level >= down_to)
            for fuel in fuels
        )

    def _export(self, balancer: Balancer, machine: UnitDispatch, margin: BusMargin, now: float) -> None:
        give, most = margin.give, max(rating.most.get(margin.name, 0.0) for rating in machine.ratings)
        margin.give = -min(margin.exports, margin.net + most)
        balancer.move(machine, margin)
        if self._is_free(machine, now):
            balancer.switch(machine, margin)
        margin.give = give

    def _release(
        self,
        balancer: Balancer,
        machine: UnitDispatch,
        earlier: list[UnitDispatch],
        margin: BusMargin,
        present: CurrentStep,
        now: float,
    ) -> None:
        if not (
            machine.switches and machine.mode_before and machine.duty.mode and self._is_free(machine, now)
        ):
            return
        give, level, flow = margin.give, margin.level or 0.0, machine.flow(margin.name)
        leads = self._leads(machine, margin) and flow > 0
        if machine.to_stop > Authority.PLAN or (leads and level < OFF_AT):
            return
        if self._follows_power(machine.name):
            margin.give = min(
                give if level >= FOLLOWER_OFF_AT else margin.imports,
                (1 - SPARE) * self._least(machine, margin),
            )
        elif level < FOLLOWER_OFF_AT and flow > 0:
            margin.give = self._bought(machine, margin, present) - SPARE * margin.load
        balancer.stop(machine, margin, [other.name for other in earlier])
        margin.give = give

    def _is_free(self, machine: UnitDispatch, now: float) -> bool:
        return (
            machine.latched is None
            and now >= self._estimator.states[machine.name].since + SHORTEST_SPELL - INSTANT
        )

    def _least(self, machine: UnitDispatch, margin: BusMargin) -> float:
        """The smallest gap that is worth its start. A smaller one is left to the next machine."""
        able = [rating for rating in machine.ratings if rating.most.get(margin.name, 0.0) > 0]
        share = WORTH_AN_ENGINE * (machine.name in self._engines)
        return min((max(r.least[margin.name], share * r.most[margin.name]) for r in able), default=0.0)

    def _rotated(self, machines: list[UnitDispatch]) -> list[UnitDispatch]:
        """Among identical machines a running one comes first, then the one with the fewest hours."""
        entries, states = (
            [self._topology.entry_of[machine.name] for machine in machines],
            self._estimator.states,
        )

        def turn(machine: UnitDispatch) -> tuple[int, bool, float]:
            state = states[machine.name]
            wear = state.since if state.running else state.running_hours
            return entries.index(self._topology.entry_of[machine.name]), not state.running, wear

        return sorted(machines, key=turn) if len(set(entries)) < len(entries) else machines

    def _follows_power(self, name: str) -> bool:
        return self._rules.policy == "power-led" and name in self._engines

    def _bought(self, machine: UnitDispatch, margin: BusMargin, present: CurrentStep) -> float:
        """What the bus buys before it turns to this machine."""
        merit = present.usual_merit
        if machine.name in self._engines and (margin.thermal or self._follows_power(machine.name)):
            return 0.0
        is_dearer = not margin.thermal or merit.costs[margin.name][machine.name] > merit.prices[margin.name]
        return margin.imports if is_dearer else 0.0

    def _leads(self, machine: UnitDispatch, margin: BusMargin) -> bool:
        kind = self._topology.converters[machine.name].type
        if not margin.stores or margin.level is None or self._follows_power(machine.name):
            return False
        if not margin.thermal:
            return machine.switches and not margin.imports
        return kind in ("chp", "heat_pump", "chiller") and self._has_room_to_work(machine, margin)

    def _has_room_to_work(self, machine: UnitDispatch, margin: BusMargin) -> bool:
        """A machine that worked a store of a few minutes would do little but start and stop."""
        kwh = sum(self._topology.stores[store.name].capacity for store in margin.stores)
        return kwh >= LEAST_STORE / HOUR * max(
            rating.most.get(margin.name, 0.0) for rating in machine.ratings
        )

    def _keep_reserve(self, trial: TrialDispatch, margin: BusMargin, present: CurrentStep) -> None:
        reserve = self._topology.plant.buses[margin.name].reserve
        if reserve is None:
            return
        machines = self._rotated([trial.machines[name] for name in present.usual_merit.costs[margin.name]])
        ready = sum(
            max(machine.rating.most.get(margin.name, 0.0), 0.0) for machine in machines if machine.duty.mode
        )
        for machine in chain((d for d in machines if d.mode_before), machines):
            if ready < (1 + reserve) * margin.load and not machine.duty.mode:
                rating = max(machine.ratings, key=lambda rating: rating.most.get(margin.name, 0.0))
                trial.propose(machine, rating.at(0.0))
                ready += machine.rating.most.get(margin.name, 0.0) if machine.duty.mode else 0.0
