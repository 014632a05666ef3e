"""What each bus has to meet, and what its stores and grids can take up, until the next poll or so."""

from dataclasses import dataclass
from math import inf

from stoker.controller.loop.estimation.plant_state import StateEstimator
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.supervision.units import Supervisor
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.state import UnitState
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
    planned_import: float | None = None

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

    def __init__(
        self,
        topology: Topology,
        measurements: Measurements,
        supervisor: Supervisor,
        estimator: StateEstimator,
    ) -> None:
        self._supervisor = supervisor
        self._topology, self._measurements, self._estimator = topology, measurements, estimator
        self._hours = max(LOOK_AHEAD, topology.control.poll) / HOUR
        self._brief_hours = max(LAST_MOMENT, topology.control.poll) / HOUR

    def of_buses(self, present: CurrentStep) -> dict[str, BusMargin]:
        return {bus: self._bus(bus, present) for bus in self._topology.buses}

    def _bus(self, bus: str, present: CurrentStep) -> BusMargin:
        topology, values = self._topology, self._measurements.values
        stores = [self._store(name, topology.stores[name]) for name in topology.stores_on[bus]]
        sources = [self.source(name, present) for name in topology.sources_on[bus]]
        load = forecast = imports = 0.0
        exports, metered = inf if topology.plant.buses[bus].dump else 0.0, True
        for name in topology.demands_on[bus]:
            load += self.load(name, present)
            forecast += present.values[name]["power"]
            metered = metered and f"{name}.power" in values
        for name in topology.grids_on[bus]:
            most_in, most_out = self.grid_limits(name, present)
            imports += min(most_in, self._left_today(name, present))
            exports += most_out
        net = sum(source.flow for source in sources) - load + self._correction(bus, metered, imports)
        margin = BusMargin(
            bus, bus in topology.thermal, load, forecast, metered, net, imports, exports, stores, sources
        )
        margin.add_up()
        return margin

    def load(self, name: str, present: CurrentStep) -> float:
        """A meter on a dead bus reads nothing, however cold the building."""
        forecast, measured = present.values[name]["power"], self._measurements.values.get(f"{name}.power")
        bus = self._topology.demands[name].bus
        if measured is None:
            return max(forecast, self._guess(bus, present)) if self.is_unknown(name, present) else forecast
        if measured < DEAD_SHARE * forecast and self._could_be_dead(bus, present, DEAD_SHARE * forecast):
            return forecast
        return max(measured, 0.0)

    def is_unknown(self, name: str, present: CurrentStep) -> bool:
        is_metered = f"{name}.power" in self._measurements.values
        return self._topology.demands[name].power.series in present.forecast.unknown and not is_metered

    def _guess(self, bus: str, present: CurrentStep) -> float:
        sizes = (rating.most.get(bus, 0.0) for ratings in present.ratings.values() for rating in ratings)
        return max(sizes, default=0.0) / 2 if bus in self._topology.thermal else 0.0

    def _could_be_dead(self, bus: str, present: CurrentStep, least: float) -> bool:
        topology = self._topology
        if any(self.grid_limits(name, present)[0] > 0 for name in topology.grids_on[bus]):
            return False
        return not any(
            self._store(name, topology.stores[name]).give > least for name in topology.stores_on[bus]
        )

    def grid_limits(self, name: str, present: CurrentStep) -> tuple[float, float]:
        """kW in and out: the file's, or the network operator's where that is lower."""
        latest, stated = self._measurements.latest, present.values[name]
        if not latest.get(f"{name}.connected", 1.0):
            return 0.0, 0.0
        return (
            min(stated["max_import"], latest.get(f"{name}.import_limit", inf)),
            min(stated["max_export"], latest.get(f"{name}.export_limit", inf)),
        )

    def _left_today(self, name: str, present: CurrentStep) -> float:
        quota = self._topology.grids[name].max_daily_import
        if quota is None:
            return inf
        return max(quota - self._estimator.states[name].counted("bought", present.day), 0.0) / self._hours

    def _correction(self, bus: str, metered: bool, imports: float) -> float:
        """The grid's meter sees loads that nobody listed. Beside metered loads it may only add caution."""
        values, grids = self._measurements.values, self._topology.grids_on[bus]
        if not imports or any(f"{name}.power" not in values for name in grids):
            return 0.0
        if metered and self._topology.control.poll > LOOK_AHEAD:
            return 0.0  # it may have been a start's energy, and is no guide to so long a poll
        unlisted = self._estimator.unlisted.get(bus, 0.0)
        return unlisted if not metered or unlisted * sum(values[f"{n}.power"] for n in grids) < 0 else 0.0

    def source(self, name: str, present: CurrentStep) -> SourceMargin:
        """A source at its limit hides its offer, so the forecast speaks for it."""
        forecast, measured = present.values[name]["power"], self._measurements.values.get(f"{name}.power")
        offer = forecast if measured is None else max(measured, 0.0)
        if self.is_limited(name):
            offer = max(offer, forecast)
        ceiling = 0.0 if self._supervisor.inhibit_reason(name, self._estimator.time) else inf
        floor = offer if name in self._supervisor.over_limit else 0.0
        flow = max(min(offer, ceiling), floor)
        return SourceMargin(name, offer, self._topology.sources[name].curtailable, flow, ceiling, floor)

    def is_limited(self, name: str) -> bool:
        order, measured = self._estimator.orders.get(name), self._measurements.values.get(f"{name}.power")
        if order is None or order.setpoint is None or measured is None or name not in self._topology.written:
            return False
        return measured >= 0.95 * order.setpoint and name not in self._supervisor.over_limit

    def _store(self, name: str, store: Store) -> StoreMargin:
        commanded = name in self._topology.written
        if name in self._estimator.levels.lost or (
            commanded and self._supervisor.inhibit_reason(name, self._estimator.time)
        ):
            return StoreMargin(name, 0.0, 0.0, 0.0, 0.0, None, commanded)
        soc = level_of(store, self._estimator.states[name])
        charge, discharge = store.power_limits(soc)
        later, floor = store.soc_after(soc, 0.0, self._hours), max(store.min_soc, store.reserve_soc or 0.0)
        out = store.capacity * store.discharge_efficiency / self._hours
        space = max(store.max_soc - later, 0.0) * store.capacity / store.charge_efficiency
        give = min(max(later - floor, 0.0) * out, discharge)
        return StoreMargin(
            name,
            give,
            reserve=min(max(later - store.min_soc, 0.0) * out, discharge) - give,
            take=min(space / self._hours, charge),
            take_briefly=min(space / self._brief_hours, charge),
            level=(soc - floor) / max(store.max_soc - floor, 1e-9),
            commanded=commanded,
        )


def level_of(store: Store, state: UnitState) -> float:
    return store.initial_soc if state.soc is None else state.soc
