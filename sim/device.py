"""What the simulator asks of any device, and the local controls by which devices balance a bus."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum, auto
from random import Random
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import Unit
from stoker.sim.audit import Audit

if TYPE_CHECKING:
    from stoker.sim.network import Network

TINY = 1e-7  # kW that count as nothing
MORE, LESS = 1, -1  # which way a control moves the flow into a bus

AnyUnit = TypeVar("AnyUnit", bound=Unit)


class Tick(NamedTuple):
    """One short step of the physics. Every flow is its mean over the tick."""

    start: float
    end: float
    hours: float
    day: int


class BalancingOrder(IntEnum):
    """The order in which local controls answer a shortage or a surplus on a bus."""

    FREE_STORE = auto()
    CHEAP_SHEDDING = auto()
    OWN_CONTROL = auto()
    GRID = auto()
    STORE_YIELDS = auto()
    CURTAILING = auto()
    THERMOSTAT = auto()
    DUMP = auto()
    BACKING_OFF = auto()
    LETDOWN = auto()
    GOVERNOR = auto()
    PIPEWORK = auto()
    STARTING = auto()
    RESERVE = auto()
    OVERLOAD = auto()
    PROTECTION = auto()
    SHEDDING = auto()


class LocalControl(NamedTuple):
    """One way to put more into a bus, or less.

    `move(kw)` gives as much of `kw` as it can and returns that. Without `room` it may be tried again and
    again, and change other buses too. With `room`, the kW that it could give, it is moved once, when the
    rest has settled.
    """

    bus: str
    direction: int
    rank: BalancingOrder
    move: Callable[[float], float]
    room: Callable[[], float] | None = None
    preference: float = 0.0  # within a rank, the lowest goes first
    price: Callable[[], float] | None = None  # a preference that changes in time


@dataclass(frozen=True)
class Surroundings:
    """What all devices of one simulator share."""

    plant: Plant
    networks: Mapping[str, "Network"]
    devices: Mapping[str, "Device[Any]"]
    audit: Audit
    random: Random
    noise: float
    filed: Plant  # as the controller knows it, which sets the limits that its orders are audited against


class Device(Generic[AnyUnit]):
    """One simulated unit. In each tick it begins, is moved by its controls, and finishes."""

    kind: ClassVar[type[Unit]]

    def __init__(self, name: str, unit: AnyUnit, site: Surroundings) -> None:
        self.name, self.unit, self.site, self.zone = name, unit, site, site.plant.zone
        self.orders: Mapping[str, float] = {}  # written points; empty under local control
        self.faults: Mapping[str, float] = {}  # kind → its value
        self.profile: Mapping[str, float] = {}  # the unit's prices, powers and limits now
        self.flows: dict[str, float] = {}  # kW into each bus
        self.energy: dict[str, float] = defaultdict(float)  # kWh into each bus so far
        self.bill: dict[str, float] = defaultdict(float)
        self.starts = 0
        self.unserved = 0.0

    def prepare(self, now: float) -> None:
        """Take up the plant file's initial state."""

    def initial_orders(self) -> dict[str, float]:
        """What its written points hold at the start, if it is found under orders."""
        return {}

    def controls(self) -> Iterable[LocalControl]:
        """The ways in which it helps to balance its buses."""
        return ()

    def take_profile(self, profile: dict[str, float]) -> None:
        self.profile = profile

    def take_faults(self, faults: Mapping[str, float]) -> None:
        self.faults = faults

    def begin(self, tick: Tick) -> None:
        """Set `flows` to what the device does unprompted."""
        raise NotImplementedError

    def finish(self, tick: Tick) -> None:
        """The buses have settled: carry the state on, and pay."""

    def readings(self) -> dict[str, float]:
        return {"power": abs(sum(self.flows.values()))}

    def drift(self, bus: str) -> float:
        """kW by which the flow into `bus` has jumped since the last tick, as a new interval began."""
        return 0.0

    def ordered(self, bus: str) -> float:
        """kW into `bus` that the controller answers for, and that can overload a grid connection."""
        return 0.0

    def spare(self, bus: str) -> float:
        """kW more that it could give to `bus` if it were told to."""
        return 0.0

    def at_limit(self, direction: int, kw: float = 0.0) -> bool:
        """Whether this store or connection would be at a limit if it moved `kw` further in `direction`."""
        return False

    def pay(self, item: str, money: float) -> None:
        if money:
            self.bill[item] += money

    def breach(self, kind: str, time: float, detail: str) -> None:
        self.site.audit.record(kind, self.name, time, detail)

    def wander(self) -> float:
        """A factor near 1, different in each tick."""
        return max(0.0, self.site.random.gauss(1.0, self.site.noise)) if self.site.noise else 1.0
