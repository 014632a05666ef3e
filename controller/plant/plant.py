"""The whole plant file."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Literal, Self, TypeVar

from pydantic import Field, model_validator

from stoker.controller.plant.control import Control
from stoker.controller.plant.forecast import Forecasting
from stoker.controller.plant.learning import Learning
from stoker.controller.plant.market import Market
from stoker.controller.plant.objective import Objective
from stoker.controller.plant.on_off import on_off_units
from stoker.controller.plant.point import PointOrTargets
from stoker.controller.plant.quantities import SITE, check_quantity
from stoker.controller.plant.series import SeriesSource
from stoker.controller.plant.services import AlarmSettings
from stoker.controller.plant.simulation import Simulation
from stoker.controller.plant.site import Bus, Site
from stoker.controller.plant.sizing import Sizing
from stoker.controller.plant.state import Activity, PlantState, UnitState
from stoker.controller.plant.tariffs import Tariff, Totals
from stoker.controller.plant.temperatures import (
    bus_temperatures,
    check_temperatures,
    temperature_names,
    temperature_series_keys,
)
from stoker.controller.plant.units import unit_kinds
from stoker.controller.plant.units.base import KeyPath, Unit
from stoker.controller.plant.units.grid import FOOTPRINTS, Grid, PeakCharge
from stoker.controller.plant.values import Mistake, Name, Outlook, Section, Varying
from stoker.controller.plant.wiring import Connections, Point, check_points
from stoker.controller.plant.yearly import Yearly
from stoker.controller.timeline import Floats, Timeline

if TYPE_CHECKING:
    AnyUnit = Unit
else:
    AnyUnit = Annotated[reduce(or_, dict.fromkeys(unit_kinds().values())), Field(discriminator="type")]

MOST_TARIFFS = 100

Kind = TypeVar("Kind", bound=Unit)


@contextmanager
def _under(*path: str | int) -> Iterator[None]:
    try:
        yield
    except Mistake as mistake:
        mistake.path = (*path, *mistake.path)
        raise


class Plant(Section):
    """One file describes the plant for every command."""

    version: Literal[1]
    """The version of this format."""
    site: Site = Site()
    """The plant's name and place."""
    control: Control = Control()
    """The rhythm of the loop."""
    buses: Annotated[dict[Name, Bus], Field(min_length=1)]
    """Name → a place where flows balance."""
    units: Annotated[dict[Name, AnyUnit], Field(min_length=1)]
    """Name → a machine, store, connection or load."""
    tariffs: Annotated[dict[Name, Tariff], Field(max_length=MOST_TARIFFS)] = {}
    """Name → a charge, tax, feed-in tariff, bonus or relief."""
    totals: Totals = Totals()
    """What has been counted so far, for a start in the middle of a month or a year."""
    yearly: Yearly = Yearly()
    """Rules on a year's totals: high-efficiency cogeneration, and budgets."""
    objective: Objective = Objective()
    """What plans weigh against money."""
    market: Market | None = None
    """A declared schedule, reserves, call-offs and requests for flexibility."""
    sizing: Sizing | None = None
    """What `stoker size` may build, and what that costs."""
    series: dict[Name, SeriesSource] = {}
    """Name → where that series comes from."""
    forecast: Forecasting = Forecasting()
    """How series that nobody forecasts are learned."""
    learning: Learning = Learning()
    """How curves, capacities and losses are learned from the meters."""
    simulation: Simulation = Simulation()
    """Stratified tanks, lags and sensor errors, for the simulator alone."""
    alarms: AlarmSettings = AlarmSettings()
    """The site's own priorities of alarms, and how often an urgent one is repeated."""
    connections: Connections = Connections()
    """The broker, the database, the page and the field devices."""
    points: dict[str, PointOrTargets] = {}
    """Name → where a value is read or written. A written point may list several targets."""
    signals: dict[str, Point] = {}
    """Name → a reading that only feeds the expressions of points and other signals."""

    @model_validator(mode="after")
    def _units_fit(self) -> Self:
        self.units.update(on_off_units(self))
        taken = set(self.units)
        for name, unit in self.units.items():
            for path, bus in unit.bus_keys():
                if bus not in self.buses:
                    raise Mistake(f"unknown bus {bus!r}", "units", name, *path, word=bus, choices=self.buses)
            for clash in (set(self.groups[name]) - {name}) & taken:
                raise Mistake(f"one of these machines is named {clash!r}, like another unit", "units", name)
            with _under("units", name):
                unit.check_within(self)
        check_temperatures(self)
        for name, source in self.series.items():
            with _under("series", name):
                source.check_within(self.site)
        self.forecast.check_within(self)
        with _under("learning"):
            self.learning.check_within(self.machines)
        with _under("simulation"):
            self.simulation.check_within(self)
        if self.sizing:
            with _under("sizing"):
                self.sizing.check_within(self)
        check_points(self.points, self.signals, self.connections, self.machines)
        return self

    @model_validator(mode="after")
    def _terms_fit(self) -> Self:
        if self.market:
            with _under("market"):
                self.market.check_within(self)
        with _under("yearly"):
            self.yearly.check_within(self)
        self.tariffs.update(self.yearly.credit_tariffs())
        for path, quantity in self.quantity_keys():
            check_quantity(self, quantity, path)
        for name, tariff in self.tariffs.items():
            with _under("tariffs", name):
                tariff.check_within(self)
        of_units = (
            (("units", n, key), v) for n, unit in self.units.items() for key, v in unit.varying_keys()
        )
        for path, value in (*of_units, *self.site_keys()):
            with _under(*path):
                value.check_within(self.site)
        return self

    @property
    def zone(self) -> str:
        return self.site.timezone

    @cached_property
    def groups(self) -> dict[str, dict[str, Unit]]:
        """Each entry of `units`, with the single machines that it stands for."""
        units = {n: self.market.connected(n, u) if self.market else u for n, u in self.units.items()}
        return {name: dict(unit.machines(name)) for name, unit in units.items()}

    @cached_property
    def machines(self) -> dict[str, Unit]:
        """Every unit under the name that plans, points and overrides use: `count` is spelled out."""
        return {name: unit for group in self.groups.values() for name, unit in group.items()}

    @cached_property
    def entries(self) -> dict[str, str]:
        """Each machine's entry of `units`."""
        return {name: entry for entry, group in self.groups.items() for name in group}

    @cached_property
    def peak_charges(self) -> dict[str, PeakCharge]:
        return {name: grid.peak_charge for name, grid in self.of_kind(Grid).items() if grid.peak_charge}

    def quantity_keys(self) -> Iterator[tuple[KeyPath, str]]:
        """Each quantity that has to be metered, with the key that asks for it."""
        yield from self.yearly.quantity_keys()
        for name, tariff in self.tariffs.items():
            yield from ((("tariffs", name, "per"), quantity) for quantity in tariff.per)
        for period, totals in (("month", self.totals.month), ("year", self.totals.year)):
            yield from ((("totals", period, name), name) for name in totals if name not in self.tariffs)
        for name, grid in self.of_kind(Grid).items():
            yield from ((("units", name, key), key) for key in FOOTPRINTS if getattr(grid, key))
        yield from ((("objective", key), key) for key in FOOTPRINTS if getattr(self.objective, key))
        yield from ((("units", name, "peak_charge"), f"{name}.import") for name in self.peak_charges)
        if self.market:
            yield from ((("market", "grid"), f"{self.market.grid}.{way}") for way in ("import", "export"))

    @cached_property
    def metered(self) -> tuple[str, ...]:
        """Empty for a plant whose bill is only energy and upkeep."""
        return tuple(dict.fromkeys(quantity for _, quantity in self.quantity_keys()))

    def site_keys(self) -> Iterator[tuple[KeyPath, Varying]]:
        """The values that vary in time and belong to no unit."""
        for name, tariff in self.tariffs.items():
            yield from ((("tariffs", name, key), value) for key, value in tariff.varying_keys())
        if self.market:
            yield from self.market.site_keys()

    def place_of(self, name: str) -> str | None:
        """Where a point is on the wire, whatever it and its connection are named. None if it is not wired."""
        point = self.points.get(name)
        if point is None:
            return None
        wires = [target.wire for target in point.targets if target.wire]
        places = (filter(None, (wire.key, self.connections.of(wire).place, wire.address)) for wire in wires)
        return "; ".join(" ".join(parts) for parts in places) or f"expression {point.expression}"

    def of_kind(self, kind: type[Kind]) -> dict[str, Kind]:
        return {name: unit for name, unit in self.machines.items() if isinstance(unit, kind)}

    def series_keys(self) -> Iterator[tuple[KeyPath, str]]:
        """Each series that a plan needs, with the key that names it."""
        worked_out = temperature_names(self)
        for name, unit in self.units.items():
            yield from ((("units", name, *path), s) for path, s in unit.series_keys() if s not in worked_out)
        yield from (
            (path, v.series) for path, v in self.site_keys() if v.series and v.series not in worked_out
        )
        yield from temperature_series_keys(self)

    @cached_property
    def series_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(series for _, series in self.series_keys()))

    def profiles(self, timeline: Timeline, series: Mapping[str, Floats]) -> dict[str, dict[str, Floats]]:
        """Each machine's prices, powers and limits in each step, from the series' means in those steps."""
        temperatures = bus_temperatures(self, timeline, series)
        outlook = Outlook(timeline, {**series, **temperatures}, self.site)
        profiles = {name: unit.profiles(outlook) for name, unit in self.machines.items()}
        if not (self.metered or temperatures):
            return profiles
        return profiles | {SITE: self._site_profiles(outlook, profiles) | temperatures}

    def _site_profiles(self, outlook: Outlook, units: Mapping[str, dict[str, Floats]]) -> dict[str, Floats]:
        of_tariffs = (
            pair for name, tariff in self.tariffs.items() for pair in tariff.profiles(name, outlook)
        )
        return dict(of_tariffs) | (self.market.profiles(self, outlook, units) if self.market else {})

    def initial_state(self, now: float) -> dict[str, UnitState]:
        return {name: unit.initial_state(now, self.zone) for name, unit in self.machines.items()}

    def advance(
        self, state: PlantState, activities: Mapping[str, Activity], start: float, end: float
    ) -> dict[str, UnitState]:
        return {
            name: unit.advance(state[name], activities.get(name, Activity()), start, end, self.zone)
            for name, unit in self.machines.items()
        }
