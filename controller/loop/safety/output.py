"""The last stretch of the one write path: shadow mode, deadbands, read-back, heartbeat."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from stoker.controller.loop.orders import ANYTHING, NOTHING_ELSE, Order
from stoker.controller.loop.snapshot import Snapshot
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.wiring import HIGHEST_HEARTBEAT, Point, split_point
from stoker.controller.timeline import INSTANT, MINUTE

TRIES = 3  # at the pace of the polls; then an alarm, and one try a minute
REFRESH = 5 * MINUTE  # MQTT has no read-back, and a device that restarts forgets its setpoint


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


class OutputStage:
    """Turns orders into writes, with deadbands, read-back and the heartbeat."""

    def __init__(self, topology: Topology) -> None:
        self._topology, self._points = topology, topology.plant.points
        self._limits = {name: point.limits for name, point in self._points.items()}
        self._sent: dict[str, Sent] = {}
        self._writes: dict[str, float] = {}
        self._beats = 0
        self.in_control = False  # the plant holds orders of ours, not its safe values

    def check(self, snapshot: Snapshot) -> None:
        """Judge what was written by what is read back."""
        for name, sent in self._sent.items():
            if snapshot.time <= sent.time or (sent.arrived and not self.in_control):
                continue
            problem = self._problem(name, sent, snapshot)
            if problem == "":
                sent.arrived, sent.misses = True, 0
            elif problem:
                sent.misses += not (sent.judged and sent.problem)
            if problem is not None:
                sent.judged, sent.problem, sent.undelivered = True, problem, name in snapshot.write_errors

    def _problem(self, name: str, sent: Sent, snapshot: Snapshot) -> str | None:
        """Empty if the write arrived, and None if that is not known yet."""
        if name in snapshot.write_errors:
            return snapshot.write_errors[name] or "the write failed"
        reading = snapshot.readings.get(name)
        if reading is None or name == "heartbeat":  # a PLC may well clear the counter
            return ""
        if reading.value is None or not sent.time < reading.time <= snapshot.time + MINUTE:
            return None
        holds = reading.value == sent.value or self._points[name].holds(reading.value, sent.value)
        return "" if holds else f"{sent.value:g} was written, but it reads {reading.value:g}"

    @property
    def stuck(self) -> dict[str, str]:
        """Point → why its writes do not stick."""
        return {name: sent.problem for name, sent in self._sent.items() if sent.misses >= TRIES}

    @property
    def unreachable(self) -> set[str]:
        """The machines that a start would not get through to."""
        stuck = [(split_point(name), self._sent[name]) for name in self.stuck]
        return {machine for (machine, key), sent in stuck if key == "run" or sent.undelivered}

    @property
    def misses_heartbeat(self) -> bool:
        return "heartbeat" in self._sent and bool(self._sent["heartbeat"].problem)

    @property
    def has_written(self) -> bool:
        return bool(self._sent)

    def shift(self, seconds: float) -> None:
        for sent in self._sent.values():
            sent.time += seconds

    def control(self, now: float, orders: Mapping[str, Order], alarm: bool) -> dict[str, float]:
        """Orders first: a PLC that sees the heartbeat come back obeys whatever its registers hold."""
        self._begin(in_control=True)
        for name, points in self._topology.written.items():
            if name in orders:
                self._order(now, points, orders[name])
        self._put(now, "alarm", float(alarm), NOTHING_ELSE)
        if "heartbeat" in self._points and not self._written_at("heartbeat", now):
            self._beats = (self._beats + 1) % (HIGHEST_HEARTBEAT + 1)
            self._send(now, "heartbeat", float(self._beats))
        return self._writes

    def let_go(self, now: float, values: Mapping[str, float], alarm: bool | None) -> dict[str, float]:
        """Once these have arrived, the plant's own controls may change them."""
        self._begin(in_control=False)
        for name, value in values.items():
            self._put(now, name, value, NOTHING_ELSE)
        if alarm is not None:
            self._put(now, "alarm", float(alarm), NOTHING_ELSE)
        return self._writes

    def forget(self) -> None:
        self._sent.clear()

    def _begin(self, in_control: bool) -> None:
        if in_control != self.in_control:
            self.forget()
        self._writes, self.in_control = {}, in_control

    def _order(self, now: float, points: Mapping[str, str], order: Order) -> None:
        for key, name in _in_sequence(points, order):
            value = order.value(key)
            if value is None:
                continue
            if key == "setpoint":
                self._put(now, name, value and self._carriable(name, value), order.tolerates)
            else:
                is_switch = key in ("run", "mode") and order.tolerates != ANYTHING
                urgency = NOTHING_ELSE if is_switch or order.tolerates == NOTHING_ELSE else ANYTHING
                self._put(now, name, value and self._carriable(name, value), urgency)

    def _carriable(self, name: str, value: float) -> float:
        for low, high in filter(None, (self._points[name].range, self._limits[name])):
            value = min(max(value, low), high)
        return round(value, 6) + 0.0

    def _put(self, now: float, name: str, value: float, tolerates: tuple[float, float]) -> None:
        if name not in self._points:
            return
        sent = self._sent.get(name)
        if (
            sent is None
            or self._is_due_again(now, name, sent)
            or self._is_news(now, name, sent, value, tolerates)
        ):
            self._send(now, name, value)

    def _is_news(
        self, now: float, name: str, sent: Sent, value: float, tolerates: tuple[float, float]
    ) -> bool:
        point = self._points[name]
        if value == sent.value or _same_on_the_wire(point, value, sent.value):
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
            self.in_control and point.mqtt is not None and now - sent.time >= max(REFRESH, point.min_interval)
        )

    def _written_at(self, name: str, now: float) -> bool:
        return name in self._sent and self._sent[name].time == now

    def _send(self, now: float, name: str, value: float) -> None:
        sent = self._sent.setdefault(name, Sent(value, now))
        sent.value, sent.time, sent.judged, sent.arrived = value, now, False, False
        self._writes[name] = value


def _same_on_the_wire(point: Point, one: float, other: float) -> bool:
    in_whole_steps = not point.is_float and point.scale_factor is None
    return in_whole_steps and round(point.raw_of(one)) == round(point.raw_of(other))


def _in_sequence(points: Mapping[str, str], order: Order) -> Iterator[tuple[str, str]]:
    """A machine starts after its setpoint is there, and stops before the setpoint is taken away."""
    if "run" in points and not order.run:
        yield "run", points["run"]
    yield from (item for item in points.items() if item[0] != "run")
    if "run" in points and order.run:
        yield "run", points["run"]
