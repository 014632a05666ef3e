"""The only way to the plant's points: orders or safe values, through the interlock, to the output stage."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from stoker.controller.loop.orders import Order, UnitWrites
from stoker.controller.loop.safety.handback import Caps, as_order, hand_back
from stoker.controller.loop.safety.interlock import Interlock, InterlockMemory, WriteRequest
from stoker.controller.loop.safety.output import OutputStage, WriteStatus, as_writes
from stoker.controller.loop.safety.takeover import HeartbeatListener
from stoker.controller.loop.snapshot import Snapshot
from stoker.controller.loop.topology import Topology


@dataclass(frozen=True, slots=True)
class Restrictions:
    """What outranks both the orders and the safe values."""

    mode: str
    kept_off: Collection[str]  # faulted, locked out, in hand, or set off
    out_of_service: Collection[str]
    caps: Caps
    limits: Mapping[str, float]  # the network operator's, as last read


@dataclass(frozen=True, slots=True)
class Written:
    """The values to send, in their order, and the orders as they stand after the interlock."""

    values: Mapping[str, float]
    orders: Mapping[str, Order]
    blocked: Mapping[str, str]  # unit → cause
    in_control: bool = False
    is_sent: bool = False  # if not, the orders are only shown


class WritePath:
    """Joins hand-back, interlock and output stage, so that no write can go round one of them."""

    def __init__(
        self, topology: Topology, memory: InterlockMemory, holds_orders: bool, beat: int, resumes: bool
    ) -> None:
        self._topology, self._interlock = topology, Interlock(topology.plant, memory)
        self._output = OutputStage(topology.plant, holds_orders, beat)
        self._listener = HeartbeatListener(topology.control.poll, beat, resumes)

    @property
    def memory(self) -> InterlockMemory:
        return self._interlock.memory

    @property
    def holds_orders(self) -> bool:
        """Whether the plant may still hold an order: until every safe value has been read back."""
        return self._output.holds_orders

    @property
    def beat(self) -> int:
        return self._output.beat

    def check(self, snapshot: Snapshot) -> WriteStatus:
        status = self._output.check(snapshot)
        self._listener.listen(snapshot, status.in_control)
        return status

    def may_write(self, now: float) -> bool:
        return self._listener.may_write(now)

    def alarms(self, status: WriteStatus, now: float, mode: str) -> dict[str, str]:
        causes = {
            f"write:{point}": f"{point} does not take its value: {why}" for point, why in status.stuck.items()
        }
        if mode != "shadow" and self._listener.hears_another(now):
            causes["heartbeat"] = "another controller is writing the heartbeat, so this one stands by"
        return causes

    def control(
        self,
        orders: Mapping[str, Order],
        standing: Mapping[str, Order],
        plant_points: Mapping[str, float],
        restrictions: Restrictions,
        snapshot: Snapshot,
    ) -> Written:
        """`standing` are the last orders, which stay in force for a unit whose new one is withheld."""
        plant, written = self._topology.plant, self._topology.written
        units = {
            name: as_writes(plant, points, orders[name]) for name, points in written.items() if name in orders
        }
        if (beat := self._output.next_heartbeat(snapshot)) is not None:
            plant_points = {**plant_points, "heartbeat": beat}
        passed = self._interlock.check(_request(units, plant_points, restrictions, False), snapshot)
        orders = dict(orders)
        for name in passed.blocked:
            unit = passed.units[name]
            orders[name] = as_order(unit) if unit.values else standing.get(name, Order())
        urgency = {name: order for name, order in orders.items() if name not in passed.blocked}
        values = self._output.write(snapshot.time, passed.values, urgency, in_control=True)
        return Written(values, orders, passed.blocked, in_control=True, is_sent=True)

    def hand_back(
        self,
        plant_points: Mapping[str, float],
        restrictions: Restrictions,
        snapshot: Snapshot,
        only: Collection[str] | None = None,
    ) -> Written:
        """The safe values: of all points, or `only` of those.

        In shadow mode, just until they have arrived.
        """
        units = hand_back(self._topology, restrictions.kept_off, restrictions.caps, restrictions.limits)
        if not self.may_write(snapshot.time) or (restrictions.mode == "shadow" and not self.holds_orders):
            self._output.forget()
            return Written({}, {name: as_order(unit) for name, unit in units.items()}, {})
        if only is not None:
            kept = (
                (name, {k: v for k, v in u.values.items() if f"{name}.{k}" in only})
                for name, u in units.items()
            )
            units = {name: replace(units[name], values=values) for name, values in kept if values}
        passed = self._interlock.check(_request(units, plant_points, restrictions, True), snapshot)
        values = self._output.write(snapshot.time, passed.values, {}, in_control=False)
        orders = {name: as_order(unit) for name, unit in passed.units.items() if unit.values}
        return Written(values, orders, passed.blocked, is_sent=True)

    def insist(self) -> None:
        """The next hand-back writes every value, also those that have arrived before."""
        self._output.forget()

    def confirm(self) -> None:
        """The last hand-back is known to have arrived."""
        self._output.holds_orders = False


def _request(
    units: Mapping[str, UnitWrites],
    plant_points: Mapping[str, float],
    restrictions: Restrictions,
    handing_back: bool,
) -> WriteRequest:
    mode, kept_off, out_of_service = restrictions.mode, restrictions.kept_off, restrictions.out_of_service
    return WriteRequest(units, plant_points, mode, handing_back, kept_off, out_of_service)
