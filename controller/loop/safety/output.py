"""The output stage: of the values that the interlock has passed, it sends those that are news or have
not arrived."""

from collections.abc import Mapping
from dataclasses import dataclass

from stoker.controller.loop.orders import ANYTHING, NOTHING_ELSE, Order, UnitWrites
from stoker.controller.loop.snapshot import Quality, SafeValue, Snapshot
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.wiring import HIGHEST_HEARTBEAT, split_point
from stoker.controller.timeline import INSTANT, MINUTE

TRIES = 3  # at the pace of the polls; then an alarm, and one try a minute
REFRESH = 5 * MINUTE  # a device that gives no read-back forgets its setpoint when it restarts


@dataclass(slots=True)
class Sent:
    """The last value written to a point, and whether it has been confirmed."""

    value: float
    time: float
    judged: bool = False
    arrived: bool = False
    undelivered: bool = False  # trying again then wears no memory
    misses: int = 0
    problem: str = ""


@dataclass(frozen=True, slots=True)
class WriteStatus:
    """What the read-backs say about the writes so far."""

    in_control: bool  # the plant holds Stoker's orders, not its safe values
    stuck: Mapping[str, str]  # point → why its writes do not hold
    unreachable: frozenset[str]  # the machines that a start would not get through to
    misses_heartbeat: bool


class OutputStage:
    """Applies deadbands and least intervals, checks read-backs, repeats failed writes and counts the
    heartbeat."""

    def __init__(self, plant: Plant, holds_orders: bool, beat: int) -> None:
        self._points = plant.points
        self._sent: dict[str, Sent] = {}
        self.beat = beat
        self._in_control = False
        self.holds_orders = holds_orders  # until every safe value has been read back

    def check(self, snapshot: Snapshot) -> WriteStatus:
        """Judges what was written by what is read back."""
        for name, sent in self._sent.items():
            if snapshot.time <= sent.time or (sent.arrived and not self._in_control):
                continue
            problem = self._problem(name, sent, snapshot)
            if problem == "":
                sent.arrived, sent.misses = True, 0
            elif problem:
                sent.misses += not (sent.judged and sent.problem)
            if problem is not None:
                sent.judged, sent.problem, sent.undelivered = True, problem, name in snapshot.write_errors
        if self._sent and not self._in_control:
            self.holds_orders &= not all(sent.arrived for name, sent in self._sent.items() if name != "alarm")
        stuck = {name: sent.problem for name, sent in self._sent.items() if sent.misses >= TRIES}
        unreachable = (split_point(p)[0] for p in stuck if p.endswith(".run") or self._sent[p].undelivered)
        return WriteStatus(self._in_control, stuck, frozenset(unreachable), self._is_interrupted(snapshot))

    def _problem(self, name: str, sent: Sent, snapshot: Snapshot) -> str | None:
        """Empty if the write arrived, and None if that is not known yet."""
        if name in snapshot.write_errors:
            return snapshot.write_errors[name] or "the write failed"
        reading = snapshot.readings.get(name)
        if reading is None or name == "heartbeat":  # a PLC may well clear the counter
            return ""
        if not sent.time < reading.time <= snapshot.time + MINUTE:
            return None
        if reading.quality is Quality.DIFFERS:
            return reading.problem
        if reading.value is None:
            return None
        holds = reading.value == sent.value or self._points[name].holds(reading.value, sent.value)
        return "" if holds else f"{sent.value:g} was written, but it reads {reading.value:g}"

    @property
    def _misses_heartbeat(self) -> bool:
        return "heartbeat" in self._sent and bool(self._sent["heartbeat"].problem)

    def _is_interrupted(self, snapshot: Snapshot) -> bool:
        """Of several controllers, one that is away counts only when it is back: the others still obey."""
        if not self._misses_heartbeat or len(self._points["heartbeat"].targets) == 1:
            return self._misses_heartbeat
        reading = snapshot.readings.get("heartbeat")
        return reading is None or reading.value is None or reading.quality is not Quality.GOOD

    def next_heartbeat(self, snapshot: Snapshot) -> float | None:
        """None if no beat is due.

        A PLC obeys its registers as soon as the heartbeat returns. After a break it therefore gets the next
        beat only once it answers again, so that the orders rest on what the machines have done meanwhile.
        """
        sent, reading = self._sent.get("heartbeat"), snapshot.readings.get("heartbeat")
        is_silent = self._misses_heartbeat and reading is not None and reading.quality is Quality.NO_CONTACT
        if is_silent or (sent and sent.time == snapshot.time):
            return None
        return float((self.beat + 1) % (HIGHEST_HEARTBEAT + 1))

    def write(
        self, now: float, values: Mapping[str, float], orders: Mapping[str, Order], in_control: bool
    ) -> dict[str, float]:
        """The values to send now, in their order. Safe values are left alone once they have arrived."""
        if in_control != self._in_control:
            self._sent.clear()
        self._in_control, self.holds_orders = in_control, self.holds_orders or in_control
        writes = {}
        for name, value in values.items():
            if name.endswith(".reset"):  # a pulse is sent once, and has no read-back
                writes[name] = value
                continue
            sent = self._sent.get(name)
            tolerates = _tolerated(name, orders) if in_control else NOTHING_ELSE
            if (
                sent is None
                or self._is_due_again(now, name, sent)
                or self._is_news(now, name, value, tolerates)
            ):
                sent = self._sent.setdefault(name, Sent(value, now))
                sent.value, sent.time, sent.judged, sent.arrived = value, now, False, False
                writes[name] = value
        self.beat = int(writes.get("heartbeat", self.beat))
        return writes

    def forget(self) -> None:
        """Every value is news again."""
        self._sent.clear()
        self._in_control = False

    def _is_news(self, now: float, name: str, value: float, tolerates: tuple[float, float]) -> bool:
        point, sent = self._points[name], self._sent[name]
        if name == "heartbeat":
            return True
        if isinstance(value, SafeValue) != isinstance(sent.value, SafeValue) and point.hands_back_differently:
            return True
        if value == sent.value or point.same_on_the_wire(value, sent.value):
            return False
        if not tolerates[0] <= sent.value <= tolerates[1]:
            return True
        large = value == 0 or abs(value - sent.value) >= point.deadband
        return large and now - sent.time >= point.min_interval - INSTANT

    def _is_due_again(self, now: float, name: str, sent: Sent) -> bool:
        point = self._points[name]
        if sent.judged and sent.problem:
            return sent.misses < TRIES or now - sent.time >= MINUTE or sent.undelivered
        return (
            self._in_control
            and not point.is_confirmed
            and now - sent.time >= max(REFRESH, point.min_interval)
        )


def _tolerated(point: str, orders: Mapping[str, Order]) -> tuple[float, float]:
    """The range in which the point's old value may stand for the sake of a deadband or a least interval."""
    name, key = split_point(point)
    tolerates = orders[name].tolerates if name in orders else NOTHING_ELSE
    if key == "setpoint" or tolerates in (ANYTHING, NOTHING_ELSE):
        return tolerates
    return NOTHING_ELSE if key in ("run", "mode") else ANYTHING


def as_writes(plant: Plant, points: Mapping[str, str], order: Order) -> UnitWrites:
    """An order as values for its unit's points, each within what that point can carry."""
    values = {}
    for key, name in points.items():
        if (value := order.value(key)) is not None:
            point = plant.points[name]
            for low, high in filter(None, (point.range, point.limits)) if value else ():
                value = min(max(value, low), high)
            values[key] = round(value, 6) + 0.0
    return UnitWrites(values, order.run, order.authority)
