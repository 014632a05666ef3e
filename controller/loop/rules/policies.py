"""Control by rules: the fallback when there is no plan, and the baselines that a plan is judged against.

Each bus, downstream first, is served by its machines in a fixed order. A machine that leads works the
store: on at 30 %, at full load, off at 90 %. The others follow what is left of the load. Under
`price-led` no machine leads: each runs when it pays, and they follow the load in the order of their costs.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice, permutations
from math import inf
from typing import Literal, get_args

from stoker.controller.forecast.history import hour_of
from stoker.controller.loop.dispatch.balancing import Balancer
from stoker.controller.loop.dispatch.bus_margins import LOOK_AHEAD, BusMargin
from stoker.controller.loop.dispatch.trial import TrialDispatch
from stoker.controller.loop.dispatch.unit_dispatch import UnitDispatch
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.merit_order import MeritOrder
from stoker.controller.loop.orders import Authority
from stoker.controller.loop.rules.battery_trading import BatteryThresholds
from stoker.controller.loop.rules.exchangers import Exchangers
from stoker.controller.loop.rules.levels import FOLLOWER_OFF_AT, OFF_AT, ON_AT, SPILLING_AT
from stoker.controller.loop.rules.overheating import most_heat
from stoker.controller.loop.rules.past_prices import PastWeek, price_now
from stoker.controller.loop.rules.storage_reserve import MinimumSocProfile
from stoker.controller.loop.rules.strike_prices import StrikePrices
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.state import Activity, PlantState
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import HOUR, INSTANT, MINUTE

Policy = Literal["heat-led", "power-led", "priority", "no-chp", "price-led", "self-consumption"]
POLICIES: tuple[Policy, ...] = get_args(Policy)

LEADING = ("chp", "heat_pump", "chiller")
DUST = 1e-3  # kW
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
    # Orders that replace it in a season, by the machines' modes that cannot run then.
    seasonal: Mapping[frozenset[tuple[str, int]], tuple[str, ...]] = field(default_factory=dict)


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


def rival_policies(plant: Plant) -> list[Policy]:
    """The rules that such a plant could run, without those that would only repeat another."""
    converters = plant.of_kind(Converter)
    engines = [unit for unit in converters.values() if unit.type == "chp"]
    made = {bus for unit in engines for bus in unit.buses if plant.buses[bus].carrier == "electricity"}
    is_island = bool(made) and made.isdisjoint(grid.bus for grid in plant.of_kind(Grid).values())
    is_a_battery_alone = not converters and bool(plant.of_kind(Store))
    applies = {
        "heat-led": not is_a_battery_alone,
        "power-led": bool(engines),
        "priority": bool(converters),
        "no-chp": bool(engines) and not is_island,
        "price-led": bool(plant.of_kind(Grid)),
        "self-consumption": is_a_battery_alone,
    }
    return [policy for policy in POLICIES if applies[policy]]


class RuleBasedControl:
    """Proposes what the plant does under a rule-based policy."""

    upcoming: Collection[str] = ()
    _floors: MinimumSocProfile
    _states: PlantState

    def __init__(self, topology: Topology, rules: Rules) -> None:
        self._topology, self._rules = topology, rules
        self._engines = {name for name, unit in topology.converters.items() if unit.type == "chp"}
        self.unusable = self._engines if rules.policy == "no-chp" else set()
        self._power_led = self._engines if rules.policy in ("power-led", "self-consumption") else set()
        self._exchangers = Exchangers(topology)
        self._stored = {store.bus for store in topology.stores.values()}
        self._too_hot: set[str] = set()  # engines whose minimum run would not fit
        self._homes: dict[str, str] = {}
        self._queues: list[tuple[str, list[str]]] = []
        self._sorted_for: CurrentStep | None = None
        self._order = rules.order
        self._past: PastWeek | None = None
        self._strikes: StrikePrices | None = None  # under `price-led`
        self._batteries: dict[str, BatteryThresholds] = {}

    def activity(self, name: str) -> Activity | None:
        return None

    def merit(self, present: CurrentStep) -> MeritOrder:
        return present.merit if self._rules.policy == "price-led" else present.usual_merit

    def apply(self, trial: TrialDispatch, balancer: Balancer, present: CurrentStep, now: float) -> None:
        """What runs stays on, at its least, until its bus's turn loads it or finds that it is not needed."""
        self._states = trial.states
        if present is not self._sorted_for:
            self._sort(present)
            self._floors = MinimumSocProfile(self._topology, trial, present)
            if self._rules.policy == "price-led":
                self._set_thresholds(trial, present)
        self._floors.keep(trial, self._states, now)
        for machine in trial.machines.values():
            if machine.switches and machine.mode_before:
                trial.propose(machine, machine.rating.at(0.0))
        mark, idle = trial.mark(), set[str]()
        for _ in range(
            2
        ):  # again, if heat was drawn from an engine that then found it too little to start for
            trial.back_to(mark)
            counted_on: set[str] = set()
            for bus, queue in self._queues:
                with self._exchangers.serving(trial, bus):
                    machines = [trial.machines[name] for name in queue]
                    for exchanger in machines:
                        counted_on |= self._draw_first(trial, balancer, exchanger, bus, idle, now)
                    self._serve(trial, balancer, machines, trial.buses[bus], present, now)
            if not (idle := {name for name in counted_on if not self._has_heat(trial, name)}):
                break
        for margin in trial.buses.values():
            self._keep_reserve(trial, margin, present)
            self._trade(margin, present)

    def _serve(
        self,
        trial: TrialDispatch,
        balancer: Balancer,
        machines: list[UnitDispatch],
        margin: BusMargin,
        present: CurrentStep,
        now: float,
    ) -> None:
        """First the machines that run for their own sake, and then those that follow what is left."""
        machines, pushed = self._rotated(machines), set[str]()
        if strikes := self._strikes:
            machines.sort(key=lambda machine: round(strikes.cost(trial, machine, margin.name), 9))
        self._too_hot = {
            machine.name
            for machine in machines
            if machine.name in self._engines and not self._keep_room(trial, machine, present, now)
        }
        for machine in machines:
            kw = self._own_target(trial, machine, margin, is_first=not pushed)
            if kw is not None and self._push(balancer, machine, margin, kw, now):
                pushed.add(machine.name)
        for machine in machines:
            self._load(balancer, machine, margin, present, now)
        for place in reversed(range(len(machines))):
            if machines[place].name not in pushed:
                self._release(balancer, machines[place], machines[:place], margin, present, now)

    def _set_thresholds(self, trial: TrialDispatch, present: CurrentStep) -> None:
        topology = self._topology
        if self._past is None or self._past.hour != hour_of(present.timeline.start):
            self._past = PastWeek(topology, present)
            self._batteries = {
                name: BatteryThresholds.of(unit, self._past.price(unit.bus), trial.buses[unit.bus].imports)
                for name, unit in topology.stores.items()
                if unit.bus not in topology.thermal and topology.grids_on[unit.bus]
            }
        self._strikes = StrikePrices(topology, self._exchangers, present, self._past)

    def _trade(self, margin: BusMargin, present: CurrentStep) -> None:
        surplus, hours = margin.net, max(LOOK_AHEAD, self._topology.control.poll) / HOUR
        for store in margin.stores if margin.imports else ():
            if store.name in self._batteries and not store.pinned:
                price = price_now(self._topology, present, margin.name, surplus)
                kw = self._batteries[store.name].setpoint(store, price, hours)
                store.wanted = min(max(kw, -store.take), store.give)
                surplus += store.wanted

    def _sort(self, present: CurrentStep) -> None:
        """Power-led engines go first, so that the boilers know of their heat."""
        topology, costs = self._topology, self.merit(present).firm.costs
        ratings = ((name, rating) for name, own in present.ratings.items() for rating in own)
        season = frozenset((name, rating.mode) for name, rating in ratings if rating.high <= 0)
        self._order = self._rules.seasonal.get(season, self._rules.order)
        self._homes = homes = {n: self._home(n, present) for n, buses in topology.gives.items() if buses}
        queues = [
            (b, sorted((n for n in costs[b] if homes[n] == b), key=self._place)) for b in topology.buses
        ]
        ahead = [(bus, [name for name in queue if name in self._power_led]) for bus, queue in queues]
        self._queues = [(bus, queue) for bus, queue in chain(ahead, queues) if queue]
        self._sorted_for = present

    def _home(self, name: str, present: CurrentStep) -> str:
        """The bus that a machine answers to: for an engine its tank's, for a reversible one the season's."""
        topology, ratings = self._topology, present.ratings[name]
        buses = sorted(topology.gives[name] & topology.thermal)
        power = [bus for bus in sorted(topology.gives[name]) if topology.carriers[bus] == "electricity"]
        if power and (not buses or name in self._power_led):
            return power[0]
        if name in self._engines and buses:
            return max(
                buses, key=lambda b: (bool(topology.stores_on[b]), max(r.most.get(b, 0.0) for r in ratings))
            )
        in_season = (rating for rating in ratings if rating.high > 0)
        outputs = [rating.output_bus for rating in in_season if rating.output_bus in topology.gives[name]]
        return max(outputs or sorted(topology.gives[name]), key=present.usual_load.__getitem__)

    def _place(self, name: str) -> int:
        entry, order = self._topology.entry_of[name], self._order
        return order.index(entry) if entry in order else len(order) + (name not in self._engines)

    def _load(
        self,
        balancer: Balancer,
        machine: UnitDispatch,
        margin: BusMargin,
        present: CurrentStep,
        now: float,
    ) -> None:
        """The balancer closes the gap that is left when only `margin.give` is counted on."""
        give, leads, level = margin.give, self._leads(machine, margin), margin.level or 0.0
        bought = self._bought(machine, margin, present)
        is_due = leads and level <= ON_AT and margin.net + bought < 0
        if leads and (machine.duty.mode or is_due) and level < OFF_AT:
            margin.give = -sum(store.take for store in margin.stores if not store.pinned)
        else:
            margin.give = 0.0 if machine.name in self._power_led else give - margin.imports + bought
        balancer.move(machine, margin)
        is_needed = not (leads and machine.duty.mode) and -margin.gap >= self._least(machine, margin)
        if margin.gap < 0 and (is_due or is_needed) and self._may_start(machine, now):
            balancer.switch(machine, margin)
        margin.give = give

    def _own_target(
        self, trial: TrialDispatch, machine: UnitDispatch, margin: BusMargin, is_first: bool
    ) -> float | None:
        """The kW that it gives whatever the load: to use fuel that comes free, or because prices say so."""
        fuels = [trial.buses[bus] for bus in self._topology.takes[machine.name] if bus != margin.name]
        power = [
            bus
            for bus in sorted(self._topology.gives[machine.name] - self._topology.thermal)
            if trial.buses[bus].exports
        ]
        if not (power and fuels and all(fuel.sources and not fuel.imports for fuel in fuels)):
            is_plain = self._exchangers.is_plain(machine.name)
            return self._strikes.target(trial, machine, margin) if self._strikes and not is_plain else None
        if self._strikes and self._topology.grids_on[power[0]]:
            runs = all(self._strikes.burns_free_fuel(machine, fuel, power[0]) for fuel in fuels)
        else:
            # The second engine stops sooner, so that the first can run on.
            down_to = (ON_AT if is_first else FOLLOWER_OFF_AT) if machine.mode_before else SPILLING_AT
            runs = all(fuel.level is None or fuel.level >= down_to for fuel in fuels)
        room = (margin.take if margin.thermal else margin.exports) - margin.net + machine.flow(margin.name)
        return min(room, max(r.most.get(margin.name, 0.0) for r in machine.ratings)) if runs else None

    def _push(
        self,
        balancer: Balancer,
        machine: UnitDispatch,
        margin: BusMargin,
        kw: float,
        now: float,
    ) -> bool:
        """Bring it up to `kw` into the bus, as far as its other buses allow. False if it does not run."""
        if kw <= 0 or kw < self._least_flow(machine, margin) - DUST:
            return False
        give, margin.give = margin.give, machine.flow(margin.name) - kw - margin.net
        if margin.gap < 0:
            balancer.move(machine, margin)
        if margin.gap < 0 and self._may_start(machine, now):
            balancer.switch(machine, margin)
        margin.give = give
        return machine.running

    def _draw_first(
        self,
        trial: TrialDispatch,
        balancer: Balancer,
        exchanger: UnitDispatch,
        bus: str,
        idle: Collection[str],
        now: float,
    ) -> set[str]:
        """An exchanger takes the place of the engines behind it. Returns those that it counts on."""
        name = exchanger.name
        has_its_place = self._place(name) < len(self._order) and not self._exchangers.is_plain(name)
        if name not in self._exchangers.inputs or has_its_place:
            return set()
        margin, behind = trial.buses[bus], self._exchangers.behind(exchanger.name)
        if self._is_outranked(bus, behind):
            return set()
        makers = [
            machine
            for name, machine in trial.machines.items()
            if self._homes.get(name) in behind
            and name not in idle
            and name not in self._exchangers.inputs
            and (machine.to_run == Authority.PLAN or self._has_heat(trial, name))
        ]
        fillers = {m.name for m in makers if self._fills_through(trial, m, margin)}
        leaders = {m.name for m in makers if self._goes_first(trial, m, margin)}
        stored = sum(store.take for store in margin.stores if not store.pinned)
        counted_on: set[str] = set()
        for names, room in [(fillers, stored)] * bool(fillers) + [(leaders, margin.imports - margin.give)]:
            kw = min(room - margin.net, self._exchangers.passable(trial, exchanger, bus, names))
            if kw > DUST:
                self._push(balancer, exchanger, margin, exchanger.flow(bus) + kw, now)
                counted_on |= names
        return counted_on

    def _is_outranked(self, bus: str, behind: Collection[str]) -> bool:
        """Whether the order puts one of the bus's own machines before every engine behind an exchanger."""
        engines = [self._place(name) for name in self._engines if self._homes.get(name) in behind]
        own = (
            name for name, home in self._homes.items() if home == bus and name not in self._exchangers.inputs
        )
        return any(self._place(name) < min([*engines, len(self._order)]) for name in own) and bool(engines)

    def _fills_through(self, trial: TrialDispatch, maker: UnitDispatch, margin: BusMargin) -> bool:
        """Whether it works a tank on the far side of the exchanger."""
        home, level = self._homes[maker.name], margin.level
        if level is None or trial.buses[home].stores:
            return False
        if self._strikes:
            return home in self._exchangers.zone(margin.name) and self._strikes.fills(
                trial, maker, home, margin
            )
        if self._topology.converters[maker.name].type not in LEADING:
            return False
        is_due = level <= ON_AT and margin.net < 0
        has_room = self._has_room_to_work(maker, margin, home)
        return bool((maker.duty.mode or is_due) and level < OFF_AT and has_room)

    def _goes_first(self, trial: TrialDispatch, maker: UnitDispatch, margin: BusMargin) -> bool:
        """Whether its heat comes before that of the machines on the far side of an exchanger."""
        if maker.name not in self._engines or self._strikes is None:
            return maker.name in self._engines
        home = self._homes[maker.name]
        is_same_heat = home in self._exchangers.zone(margin.name)
        return self._strikes.cost(trial, maker, home) < is_same_heat * self._strikes.backup_price(margin.name)

    def _has_heat(self, trial: TrialDispatch, name: str) -> bool:
        """It runs, or what it made is in its tank."""
        return trial.machines[name].running or (trial.buses[self._homes[name]].level or 0.0) > ON_AT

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
        if machine.name in self._power_led:
            margin.give = min(
                give if level >= FOLLOWER_OFF_AT else margin.imports,
                (1 - SPARE) * self._least(machine, margin),
            )
        elif flow > 0 and level < (
            ON_AT if self._strikes and machine.name in self._engines else FOLLOWER_OFF_AT
        ):
            margin.give = self._bought(machine, margin, present) - SPARE * margin.load
        balancer.stop(machine, margin, [other.name for other in earlier])
        margin.give = give

    def _keep_room(
        self, trial: TrialDispatch, engine: UnitDispatch, present: CurrentStep, now: float
    ) -> bool:
        """Holds the engine down so that its minimum run fits. False if it would not fit even at its least."""
        topology, fits = self._topology, True
        started = self._states[engine.name].since if engine.mode_before else now
        span = now, started + topology.converters[engine.name].min_up
        if engine.mode_before and span[1] <= now and engine.name not in self._power_led:
            return True
        for bus in topology.gives[engine.name] & topology.thermal:
            zone, follows_power = self._exchangers.zone(bus), engine.name in self._power_led
            if follows_power and self._exchangers.absorbers(zone):
                continue  # it is loaded before they are, and the balancer sends them its heat
            kw = most_heat(topology, trial, present, engine, zone, span)
            if kw < inf and (follows_power or zone & self._stored):
                share = engine.rating.most.get(bus, 0.0) / (
                    sum(engine.rating.most.get(b, 0.0) for b in zone) or 1
                )
                engine.ceiling = min(engine.ceiling, engine.giving(engine.rating, bus, share * kw).output)
            fits &= kw > 0 or not any(engine.rating.least.get(other) for other in zone)
        return fits

    def _may_start(self, machine: UnitDispatch, now: float) -> bool:
        return self._is_free(machine, now) and machine.name not in self._too_hot

    def _is_free(self, machine: UnitDispatch, now: float) -> bool:
        return machine.latched is None and now >= self._states[machine.name].since + SHORTEST_SPELL - INSTANT

    def _least(self, machine: UnitDispatch, margin: BusMargin) -> float:
        """The smallest gap that is worth its start. A smaller one is left to the next machine."""
        able = [rating for rating in machine.ratings if rating.most.get(margin.name, 0.0) > 0]
        share = WORTH_AN_ENGINE * (machine.name in self._engines)
        return min((max(r.least[margin.name], share * r.most[margin.name]) for r in able), default=0.0)

    def _least_flow(self, machine: UnitDispatch, margin: BusMargin) -> float:
        able = [rating for rating in machine.ratings if rating.most.get(margin.name, 0.0) > 0]
        return min((rating.least[margin.name] for rating in able), default=0.0)

    def _rotated(self, machines: list[UnitDispatch]) -> list[UnitDispatch]:
        """Among identical machines a running one comes first, then the one with the fewest hours."""
        entries, states = (
            [self._topology.entry_of[machine.name] for machine in machines],
            self._states,
        )

        def turn(machine: UnitDispatch) -> tuple[int, bool, float]:
            state = states[machine.name]
            wear = state.since if state.running else state.running_hours
            return entries.index(self._topology.entry_of[machine.name]), not state.running, wear

        return sorted(machines, key=turn) if len(set(entries)) < len(entries) else machines

    def _bought(self, machine: UnitDispatch, margin: BusMargin, present: CurrentStep) -> float:
        """What the bus buys before it turns to this machine."""
        merit, is_leader = self.merit(present), machine.name in self._engines and not self._strikes
        if is_leader and (margin.thermal or machine.name in self._power_led):
            return 0.0
        is_dearer = not margin.thermal or merit.costs[margin.name][machine.name] > merit.prices[margin.name]
        return margin.imports if is_dearer else 0.0

    def _leads(self, machine: UnitDispatch, margin: BusMargin) -> bool:
        kind = self._topology.converters[machine.name].type
        if not margin.stores or margin.level is None or machine.name in self._power_led:
            return False
        if not margin.thermal:
            return machine.switches and not margin.imports
        return kind in LEADING and not self._strikes and self._has_room_to_work(machine, margin, margin.name)

    def _has_room_to_work(self, machine: UnitDispatch, margin: BusMargin, home: str) -> bool:
        """A machine that worked a store of a few minutes would do little but start and stop."""
        kwh = sum(self._topology.stores[store.name].capacity for store in margin.stores)
        return kwh >= LEAST_STORE / HOUR * max(rating.most.get(home, 0.0) for rating in machine.ratings)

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
