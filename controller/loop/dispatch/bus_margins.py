"""What each bus has to meet, and what its stores and grids can take up, until the next poll or so."""

from dataclasses import dataclass, field
from math import inf

from stoker.controller.loop.dispatch.marginal_values import StoreResponse
from stoker.controller.loop.dispatch.probing import probe_step
from stoker.controller.loop.poll_inputs import PollInputs
from stoker.controller.plant.state import Flexibility, UnitState
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import HOUR, MINUTE

LOOK_AHEAD = 5 * MINUTE  # covers an old reading and a slow machine, and smooths a noisy level
LAST_MOMENT = MINUTE  # a machine is stopped only for a store that will be full this soon
LASTING_MARGIN = 0.3
DEAD_SHARE = 0.05


@dataclass(slots=True)
class StoreMargin:
    """kW at the bus."""

    name: str
    give: float
    reserve: float  # more that it can give, when demand would otherwise go unserved
    take: float
    take_briefly: float
    level: float | None  # 0 to 1 between its limits; None if it is lost
    commanded: bool
    wanted: float | None = None  # by the plan
    pinned: bool = False  # by an override, at `flow`
    flow: float = 0.0


@dataclass(slots=True)
class SourceMargin:
    """What a source offers, and how far it may be curtailed."""

    name: str
    offer: float
    curtailable: bool
    flow: float
    ceiling: float = inf  # an override's, or 0 after a failure
    floor: float = 0.0  # what it gives while it ignores its limit
    share: float | None = None  # the plan's, if that holds it back
    is_hidden: bool = False  # it is at its limit, so its offer is a guess


@dataclass(slots=True)
class FlexibleFlow:
    """A unit of another kind that may be moved between plans. `flow` is kW into the bus."""

    name: str
    flow: float
    room: Flexibility


@dataclass(slots=True)
class BusMargin:
    """`net` is what flows into the bus, besides grids and the stores that are free to balance it."""

    name: str
    thermal: bool
    load: float
    forecast: float
    metered: bool
    net: float
    imports: float
    exports: float  # or dumps
    stores: list[StoreMargin]
    sources: list[SourceMargin]
    give: float = 0.0  # grids and free stores together
    take: float = 0.0
    take_briefly: float = 0.0
    load_is_assumed: bool = False  # a meter reads nothing, and the forecast stands in for it
    planned_import: float | None = None
    response: StoreResponse | None = None  # how the stores answer a departure from the plan
    store_room: float = 0.0  # more that the commanded stores could be told to take at the next poll
    flexible: list[FlexibleFlow] = field(default_factory=list)

    def add_up(self, lasting: bool = False) -> None:
        """With `lasting`, as for a start or a stop, a store counts only while it is far from its limit."""
        self.give, self.take, self.take_briefly = self.imports, self.exports, self.exports
        for store in self.stores:
            level = store.level or 0.0
            if not store.pinned and not (lasting and level < LASTING_MARGIN):
                self.give += store.give
            if not store.pinned and not (lasting and level > 1 - LASTING_MARGIN):
                self.take += store.take
                self.take_briefly += store.take_briefly

    def pin(self, store: StoreMargin, kw: float) -> None:
        store.pinned, store.flow = True, min(max(kw, -store.take), store.give + store.reserve)
        self.net += store.flow
        self.add_up()

    @property
    def gap(self) -> float:
        """kW that nothing can take up: below 0 the bus is short, above 0 it has a surplus."""
        if self.net < -self.give:
            return self.net + self.give
        return self.net - self.take if self.net > self.take else 0.0

    @property
    def level(self) -> float | None:
        levels = [store.level for store in self.stores if store.level is not None and not store.pinned]
        return sum(levels) / len(levels) if levels else None


class BusMargins:
    """Works out each bus's imbalance, and the margins of its stores and grids."""

    def __init__(self, poll: PollInputs) -> None:
        self._topology, self._measured, self._estimate = poll.topology, poll.measured, poll.estimate
        self._availability, self._step = poll.availability, poll.step
        self._hours = max(LOOK_AHEAD, poll.topology.control.poll) / HOUR
        self._brief_hours = max(LAST_MOMENT, poll.topology.control.poll) / HOUR

    def of_buses(self) -> dict[str, BusMargin]:
        return {bus: self._bus(bus) for bus in self._topology.buses}

    def _bus(self, bus: str) -> BusMargin:
        topology, values = self._topology, self._measured.values
        stores = [self._store(name) for name in topology.stores_on[bus]]
        sources = [self.source(name) for name in topology.sources_on[bus]]
        load = forecast = imports = 0.0
        exports, metered = inf if topology.plant.buses[bus].dump else 0.0, True
        for name in topology.demands_on[bus]:
            load += self.load(name)
            forecast += self._step.values[name]["power"]
            metered = metered and f"{name}.power" in values
        for name in topology.grids_on[bus]:
            most_in, most_out = self.grid_limits(name)
            imports += min(most_in, self._left_today(name))
            exports += most_out
        net = sum(source.flow for source in sources) - load + self._correction(bus, metered, imports)
        margin = BusMargin(
            bus, bus in topology.thermal, load, forecast, metered, net, imports, exports, stores, sources
        )
        margin.load_is_assumed = any(map(self._reads_nothing, topology.demands_on[bus]))
        margin.add_up()
        return margin

    def load(self, name: str) -> float:
        """A meter on a dead bus reads nothing, however cold the building."""
        forecast, measured = self._step.values[name]["power"], self._measured.values.get(f"{name}.power")
        bus = self._topology.demands[name].bus
        if measured is None:
            return max(forecast, self._guess(bus)) if self.is_unknown(name) else forecast
        return forecast if self._reads_nothing(name) else max(measured, 0.0)

    def _reads_nothing(self, name: str) -> bool:
        least = DEAD_SHARE * self._step.values[name]["power"]
        measured = self._measured.values.get(f"{name}.power", inf)
        return measured < least and self._could_be_dead(self._topology.demands[name].bus, least)

    def is_unknown(self, name: str) -> bool:
        is_metered = f"{name}.power" in self._measured.values
        return self._topology.demands[name].power.series in self._step.forecast.unknown and not is_metered

    def _guess(self, bus: str) -> float:
        sizes = (rating.most.get(bus, 0.0) for ratings in self._step.ratings.values() for rating in ratings)
        return max(sizes, default=0.0) / 2 if bus in self._topology.thermal else 0.0

    def _could_be_dead(self, bus: str, least: float) -> bool:
        topology = self._topology
        if any(self.grid_limits(name)[0] > 0 for name in topology.grids_on[bus]):
            return False
        return not any(self._store(name).give > least for name in topology.stores_on[bus])

    def grid_limits(self, name: str) -> tuple[float, float]:
        """kW in and out: the file's, or the network operator's where that is lower."""
        standing, stated = self._measured.restrictions, self._step.values[name]
        if not standing.get(f"{name}.connected", 1.0):
            return 0.0, 0.0
        return (
            min(stated["max_import"], standing.get(f"{name}.import_limit", inf)),
            min(stated["max_export"], standing.get(f"{name}.export_limit", inf)),
        )

    def _left_today(self, name: str) -> float:
        quota = self._topology.grids[name].max_daily_import
        if quota is None:
            return inf
        return max(quota - self._estimate.states[name].counted("bought", self._step.day), 0.0) / self._hours

    def _correction(self, bus: str, metered: bool, imports: float) -> float:
        """The grid's meter sees loads that nobody listed. Beside metered loads it may only add caution."""
        values, grids = self._measured.values, self._topology.grids_on[bus]
        if not imports or any(f"{name}.power" not in values for name in grids):
            return 0.0
        if metered and self._topology.control.poll > LOOK_AHEAD:
            return 0.0  # it may have been a start's energy, and is no guide to so long a poll
        unlisted = self._estimate.unlisted.get(bus, 0.0)
        return unlisted if not metered or unlisted * sum(values[f"{n}.power"] for n in grids) < 0 else 0.0

    def source(self, name: str) -> SourceMargin:
        """A source at its limit hides its offer, so the forecast speaks for it, or a probe finds it out."""
        forecast, measured = self._step.values[name]["power"], self._measured.values.get(f"{name}.power")
        offer = forecast if measured is None else max(measured, 0.0)
        if self.is_limited(name):
            offer = max(offer + self._probe(name, offer), forecast)
        ceiling = 0.0 if self._availability.inhibit_reason(name) else inf
        floor = offer if name in self._availability.over_limit else 0.0
        flow = max(min(offer, ceiling), floor)
        curtailable = self._topology.sources[name].curtailable
        return SourceMargin(name, offer, curtailable, flow, ceiling, floor, is_hidden=self.is_limited(name))

    def _probe(self, name: str, measured: float) -> float:
        """kW more that a commanded store tries to draw from it. The grid makes up for what is not there."""
        topology, bus = self._topology, self._topology.sources[name].bus
        if not any(store in topology.written for store in topology.stores_on[bus]):
            return 0.0
        imports = sum(self.grid_limits(grid)[0] for grid in topology.grids_on[bus])
        return min(probe_step(topology, self._step, name, measured), imports)

    def is_limited(self, name: str) -> bool:
        return name in self._estimate.curtailed and name not in self._availability.over_limit

    def _store(self, name: str) -> StoreMargin:
        unit, state, commanded = (
            self._step.stores[name],
            self._estimate.states[name],
            name in self._topology.written,
        )
        status = self._availability.statuses[name]
        if name in self._estimate.lost_levels or status.faulted or (commanded and not status.is_in_service):
            return StoreMargin(name, 0.0, 0.0, 0.0, 0.0, None, commanded)
        room = unit.flexibility(state, self._hours)
        briefly = room if self._brief_hours == self._hours else unit.flexibility(state, self._brief_hours)
        return StoreMargin(name, room.give, room.reserve, room.take, briefly.take, room.level, commanded)

    def flexibility(self, name: str) -> Flexibility | None:
        return self._topology.plant.machines[name].flexibility(self._estimate.states[name], self._hours)

    def operator_limits(self) -> dict[tuple[str, str], float]:
        """The network operator's limits, where they bind, by grid and key."""
        return {
            (name, key): kw
            for name in self._topology.grids
            for key, kw in zip(("max_import", "max_export"), self.grid_limits(name), strict=True)
            if kw < self._step.values[name][key] * (1 - 1e-3)
        }


def level_of(store: Store, state: UnitState) -> float:
    return store.initial_soc if state.soc is None else state.soc
