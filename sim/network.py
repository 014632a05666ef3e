"""A bus, and how the local controls on all buses come to a balance in one tick."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import Any

from stoker.controller.plant.site import Bus
from stoker.controller.timeline import HOUR, MINUTE
from stoker.sim.audit import AVOIDABLE, Audit
from stoker.sim.device import LESS, MORE, TINY, BalancingOrder, Device, LocalControl, Tick

RIDE_THROUGH = 5 * MINUTE / HOUR  # hours of its highest load that the water in a network holds
LONGEST_RIDE = 10 * MINUTE / HOUR  # after this a lack is no passing one, unless it is a trickle
TRICKLE = 0.01  # of the highest load
MOST_ROUNDS = 12
UPSTREAM = {"cooling": 0, "heat": 1, "electricity": 2, "fuel": 3}


class Network:
    """One bus. Pipework rides through a short lack of heat or cold, and has it made good afterwards."""

    def __init__(self, name: str, bus: Bus, audit: Audit) -> None:
        self.name, self.bus, self._audit = name, bus, audit
        self.thermal = bus.carrier in ("heat", "cooling")
        self.electric = bus.carrier == "electricity"
        self.devices: list[Device[Any]] = []
        self.prices: dict[str, float] = {}  # of each grid that is connected now
        self.highest_load = 0.0
        self.shed = 0.0  # kW of demand that went without in this tick
        self.dumped = 0.0  # kWh so far, forced surplus included
        self.unserved = 0.0  # kWh so far that no demand accounts for
        self.owed = 0.0  # kWh that the pipework has lent
        self.exhausted = False
        self._repaying = self._borrowing = 0.0  # kW in this tick
        self._riding = 0.0  # hours for which the debt has been growing
        self._hours = 0.0
        self._controls: dict[int, list[LocalControl]] = {}

    @property
    def on_grid(self) -> bool:
        return self.electric and bool(self.prices)

    def take_controls(self, controls: Sequence[LocalControl]) -> None:
        mine = [control for control in controls if control.bus == self.name] + list(self._own_controls())
        self._controls = {way: [c for c in mine if c.direction == way] for way in (MORE, LESS)}
        self._sort_controls()

    def ordered(self, direction: int) -> float:
        """kW by which the controller's orders push the bus in `direction`."""
        return sum(max(0.0, direction * device.ordered(self.name)) for device in self.devices)

    def at_limit(self, direction: int, kw: float = 0.0) -> bool:
        return any(device.at_limit(direction, kw) for device in self.devices)

    def call_in_debt(self) -> float:
        """Demand is being shed, so what the pipework lent was not a delay but a loss. Returns those kWh."""
        lost, self.owed, self.exhausted = self.owed, 0.0, True
        return lost

    def begin(self, tick: Tick) -> None:
        if len(self.prices) > 1:
            self._sort_controls()
        self._hours, self.shed, self._borrowing = tick.hours, 0.0, 0.0
        self._repaying = self.owed / max(tick.hours, RIDE_THROUGH)
        self.owed -= self._repaying * tick.hours

    def adjust(self) -> bool:
        """Move the machines that are needed beyond what stores and grids can do. True if any moved."""
        direction, need = self._need()
        moved = False
        for control in self._controls[direction]:
            if need <= TINY:
                break
            if control.room:
                need -= control.room()
            else:
                given = control.move(need)
                need, moved = need - given, moved or abs(given) > TINY
        return moved

    def take_up(self) -> None:
        """Before any time has passed: let stores and grids carry the balance, so that the meters agree."""
        direction, need = self._need()
        for control in self._controls[direction]:
            if control.room and control.rank <= BalancingOrder.CURTAILING and need > TINY:
                need -= control.move(min(need, control.room()))

    def settle(self, tick: Tick) -> None:
        """Let stores, grids, dumps and shedding take up what is left."""
        direction, need = self._need()
        for control in self._controls[direction]:
            if need <= TINY:
                break
            if control.room:
                need -= control.move(min(need, control.room()))
        if need > TINY and direction == LESS:
            self._dump(need)
        elif need > TINY:
            self.unserved += need * tick.hours + self.call_in_debt()
            self.shed += need
        self.exhausted = self.shed > TINY
        is_growing = self._borrowing > self._repaying + TRICKLE * self.highest_load + TINY
        self._riding = self._riding + tick.hours if is_growing else 0.0

    def judge(self, tick: Tick) -> None:
        """Once all buses have settled, since a machine has nothing to spare if its fuel is short."""
        least = TRICKLE * self.highest_load + TINY
        wrong = self.shed > least and any(device.spare(self.name) > least for device in self.devices)
        if self._audit.outlasts_patience(AVOIDABLE, self.name, wrong, tick.end - tick.start):
            self._audit.record(
                AVOIDABLE, self.name, tick.start, f"{self.shed:.0f} kW short with power to spare"
            )

    def _sort_controls(self) -> None:
        for controls in self._controls.values():
            controls.sort(
                key=lambda control: (control.rank, control.price() if control.price else control.preference)
            )

    def _need(self) -> tuple[int, float]:
        net = -self._repaying
        for device in self.devices:
            net += device.flows.get(self.name, 0.0)
        return (LESS, net) if net > 0 else (MORE, -net)

    def _own_controls(self) -> Iterator[LocalControl]:
        if self.bus.dump:
            yield LocalControl(self.name, LESS, BalancingOrder.DUMP, self._dump, lambda: inf)
        if self.thermal:
            yield LocalControl(self.name, MORE, BalancingOrder.PIPEWORK, self._borrow, self._credit)

    def _dump(self, kw: float) -> float:
        self.dumped += kw * self._hours
        return kw

    def _credit(self) -> float:
        if self.exhausted:
            return 0.0
        left = max(0.0, (self.highest_load * RIDE_THROUGH - self.owed) / self._hours)
        is_over = self._riding >= LONGEST_RIDE - TINY
        return min(left, self._repaying + TRICKLE * self.highest_load) if is_over else left

    def _borrow(self, kw: float) -> float:
        self.owed, self._borrowing = self.owed + kw * self._hours, kw
        return kw


def downstream_first(networks: Sequence[Network]) -> list[Network]:
    return sorted(networks, key=lambda network: UPSTREAM[network.bus.carrier])


def balance(networks: Sequence[Network], tick: Tick) -> None:
    """A machine moved for one bus unsettles its others, so go round until none moves."""
    for network in networks:
        network.begin(tick)
    for _ in range(MOST_ROUNDS):
        if not sum(network.adjust() for network in networks):
            break
    for network in networks:
        network.settle(tick)
    for network in networks:
        network.judge(tick)
