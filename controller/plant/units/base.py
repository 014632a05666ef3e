"""What the loop and the solver may ask of any unit, whatever its kind."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Self

from stoker.controller.plant.state import Activity, Flexibility, UnitState
from stoker.controller.plant.values import Name, Outlook, Section
from stoker.controller.timeline import Floats

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant

KeyPath = tuple[str | int, ...]
Profiles = Mapping[str, Floats]


class Unit(Section):
    """A machine, store, connection or load."""

    type: str

    reads: ClassVar[tuple[str, ...]] = ("power",)
    writes: ClassVar[tuple[str, ...]] = ()

    def readable_points(self) -> tuple[str, ...]:
        return self.reads

    def writable_points(self) -> tuple[str, ...]:
        return self.writes

    def setpoint_range(self) -> tuple[float, float] | None:
        """The lowest and highest `setpoint` of a unit that is not off; None if it takes none."""
        return None

    def bus_keys(self) -> Iterator[tuple[KeyPath, str]]:
        """Each bus that the unit names, with the key that names it."""
        raise NotImplementedError

    def series_keys(self) -> Iterator[tuple[KeyPath, str]]:
        """Each series that the unit needs, with the key that names it."""
        for key, profile in self.varying_keys():
            if profile.series is not None:
                yield (key,), profile.series

    def check_within(self, plant: "Plant") -> None:
        """Raise a `Mistake` if the unit needs something that the rest of the file lacks."""

    def machines(self, name: str) -> dict[str, Self]:
        """The single machines that this entry of the file stands for."""
        return {name: self}

    def profiles(self, outlook: Outlook) -> dict[str, Floats]:
        """Each of the unit's prices, powers and limits in each step, by key."""
        return {key: profile.over(outlook) for key, profile in self.varying_keys()}

    def initial_state(self, now: float, zone: str) -> UnitState:
        return UnitState()

    def advance(self, state: UnitState, activity: Activity, start: float, end: float, zone: str) -> UnitState:
        """The state after doing `activity` from `start` to `end`. What is unknown (None) stays as it was."""
        return state

    def estimate(self, state: UnitState, readings: Mapping[str, float]) -> UnitState:
        """The state as its readings, by key, correct it.

        By default a `soc` reading sets the state of charge.
        """
        return replace(state, soc=readings["soc"]) if "soc" in readings else state

    def flexibility(self, state: UnitState, hours: float) -> Flexibility | None:
        """What it can give or take for the next `hours`. None if it must not be moved between plans."""
        return None

    def deviation(self, state: UnitState, setpoint: float, readings: Mapping[str, float]) -> float:
        """kW by which it is off its setpoint with no good reason.

        One that stays off it is taken out of service.
        """
        return 0.0

    def costs(self, activity: Activity, values: Mapping[str, float]) -> dict[str, float]:
        """Money an hour for the live bill, by item. `values` are its profiles in the present step."""
        return {}

    def unplanned(self, state: UnitState, now: float, zone: str) -> Activity | None:
        """What to do when there is no plan, for a kind that the rules know nothing about."""
        return None

    def permitted(self, state: UnitState, run: bool, now: float, step: float, zone: str) -> bool:
        """Whether it runs, after its own least and longest times, when a plan or an override wants `run`."""
        return run


class OneBusUnit(Unit):
    """A unit with one flow."""

    bus: Name
    """The bus that it is on."""

    def bus_keys(self) -> Iterator[tuple[KeyPath, str]]:
        yield ("bus",), self.bus
