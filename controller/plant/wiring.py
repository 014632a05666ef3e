"""Whether the points and signals fit the units and the connections, and each other."""

import keyword
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import combinations
from typing import Any

from stoker.controller.plant.connections import Connections, InfluxConnection, MqttConnection, Tls
from stoker.controller.plant.expression import FUNCTIONS
from stoker.controller.plant.order_range import HIGHEST_HEARTBEAT, check_written_target
from stoker.controller.plant.point import ELSE, VALUE, Point, TargetList, comparable
from stoker.controller.plant.protocols.base import Wire
from stoker.controller.plant.protocols.modbus import ModbusConnection
from stoker.controller.plant.services import WebConnection, WebhookConnection
from stoker.controller.plant.units.base import KeyPath, Unit
from stoker.controller.plant.values import Mistake

__all__ = [
    "HIGHEST_HEARTBEAT",
    "Connections",
    "InfluxConnection",
    "ModbusConnection",
    "MqttConnection",
    "Point",
    "Target",
    "Tls",
    "WebConnection",
    "WebhookConnection",
    "check_points",
    "is_written",
    "signal_order",
    "split_point",
    "targets_of",
]

PLANT_POINTS = ("heartbeat", "alarm")
WRITTEN_POINTS = ("run", "setpoint", "mode", "reset")
WRITING_KEYS = ("own_safe", "deadband", "min_interval", "read_back", "refresh", "pulse", "tolerance")
ENERGY_KEYS = ("power", "output", "flow")  # the points in kW, which a counter can give


@dataclass(frozen=True, eq=False)
class Target:
    """One place on one connection: a signal, a point, or one entry of a written point's list."""

    name: str
    point: Point
    path: KeyPath
    written: bool = False

    @property
    def wire(self) -> Wire[Any]:
        assert self.point.wire is not None
        return self.point.wire

    @property
    def is_signal(self) -> bool:
        return self.path[0] == "signals"

    @property
    def label(self) -> str:
        return self.name + "".join(f"[{int(place) + 1}]" for place in self.path[2:])

    @property
    def is_read(self) -> bool:
        """Whether a poll reads it."""
        return self.point.read_back and not self.point.pulse


def split_point(name: str) -> tuple[str, str]:
    """The unit and the key: `engine.run`, `series.air`, or no unit for `heartbeat`."""
    unit, _, key = name.partition(".") if name.startswith("series.") else name.rpartition(".")
    return unit, key


def is_written(name: str) -> bool:
    unit, key = split_point(name)
    return name in PLANT_POINTS or (unit != "series" and key.partition("_")[0] in WRITTEN_POINTS)


def targets_of(points: Mapping[str, Point], signals: Mapping[str, Point]) -> Iterator[Target]:
    """In the file's order, with those that are only calculated."""
    for name, signal in signals.items():
        yield Target(name, signal, ("signals", name))
    for name, point in points.items():
        for place, member in enumerate(point.targets):
            path = ("points", name, place) if isinstance(point, TargetList) else ("points", name)
            yield Target(name, member, path, is_written(name))


def signal_order(signals: Mapping[str, Point]) -> list[str]:
    """Each signal after those that it is calculated from."""
    needs = {name: set(s.formula.names if s.formula else ()) - {VALUE} for name, s in signals.items()}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1]
        raise Mistake(
            f"depends on itself: {' → '.join(circle)}", "signals", circle[0], "expression"
        ) from None


def check_points(
    points: Mapping[str, Point],
    signals: Mapping[str, Point],
    connections: Connections,
    machines: Mapping[str, Unit],
) -> None:
    """Raise a `Mistake`, with a path from the top of the file, for a point or signal that cannot work."""
    for name, point in points.items():
        with _under("points", name):
            _check_name(name, machines)
            if len(point.targets) > 1 and not is_written(name):
                raise Mistake("only a written point takes a list; to combine readings, use an 'expression'")
    targets = list(targets_of(points, signals))
    for target in targets:
        with _under(*target.path):
            _check_connection(target, connections)
            if target.written:
                unit, key = split_point(target.name)
                check_written_target(key, target.point, machines.get(unit), points[target.name].range)
            else:
                _check_reading(target, signals)
    signal_order(signals)
    _check_overlaps([target for target in targets if target.point.wire], connections)


@contextmanager
def _under(*path: str | int) -> Iterator[None]:
    try:
        yield
    except Mistake as mistake:
        mistake.path = (*path, *mistake.path)
        raise


def _check_name(name: str, machines: Mapping[str, Unit]) -> None:
    unit, key = split_point(name)
    if unit == "series" and name.rpartition(".")[0] in machines:
        raise Mistake("names that begin with 'series.' are readings of a series; give the unit another name")
    if name in PLANT_POINTS or (unit == "series" and key):
        return
    if unit not in machines:
        known = (*PLANT_POINTS, *(f"{m}.{k}" for m in machines for k in _keys(machines[m])), f"series.{key}")
        cause = f"unknown unit {unit!r}" if unit else f"unknown point {name!r}; a unit's is named UNIT.KEY"
        raise Mistake(cause, word=unit or name, choices=(*machines, "series") if unit else known)
    keys = _keys(machines[unit])
    if key not in keys:
        cause = f"a {machines[unit].type} has no point {key!r} (it has {', '.join(keys)})"
        raise Mistake(cause, word=key, choices=keys)


def _keys(unit: Unit) -> tuple[str, ...]:
    written = unit.writable_points()
    return (*unit.readable_points(), *written, *(("reset",) if written else ()))


def _check_connection(target: Target, connections: Connections) -> None:
    wire = target.point.wire
    if wire is None:
        if target.written:
            raise Mistake("a written point needs a connection to be written to, besides its 'expression'")
        return
    known = connections.of_protocol(wire.key)
    if wire.connection not in known:
        cause = f"unknown {wire.title} connection {wire.connection!r}"
        raise Mistake(cause, wire.key, word=wire.connection, choices=known)
    wire.check_use(known[wire.connection], target.written)


def _check_reading(target: Target, signals: Mapping[str, Point]) -> None:
    point, name = target.point, target.name
    if target.is_signal and (not name.isidentifier() or keyword.iskeyword(name)):
        cause = (
            "a signal's name has only letters, digits and _, and is no word such as 'if', 'in' or 'return'"
        )
        raise Mistake(cause)
    if target.is_signal and name in (VALUE, *FUNCTIONS):
        raise Mistake(f"{name!r} already has a meaning in expressions; give the signal another name")
    point.refuse(WRITING_KEYS, "belongs to a written point, and this one is read")
    unit, key = split_point(name)
    if not target.is_signal and unit != "series" and key.partition("_")[0] not in ENERGY_KEYS:
        point.refuse(("counter",), f"gives a power in kW, which {key!r} is not")
    _check_meanings(point)
    inputs = point.formula.names if point.formula else ()
    for unknown in (word for word in inputs if word not in signals and not (word == VALUE and point.wire)):
        raise Mistake(f"unknown signal {unknown!r}", "expression", word=unknown, choices=signals)
    if point.formula and point.wire and VALUE not in inputs:
        raise Mistake(f"does not use {VALUE!r}, the reading at the point's own address", "expression")


def _check_meanings(point: Point) -> None:
    for raw, value in (point.values or {}).items():
        is_text = isinstance(comparable(raw), str) and comparable(raw) not in (ELSE, "true", "false")
        if is_text and point.wire and not point.wire.carries_text:
            raise Mistake(f"{point.wire.title} gives only numbers; expected one, or 'else'", "values", raw)
        if value is not None and isinstance(comparable(value), str):
            raise Mistake("a reading's values go from raw to a number, or to null for unknown", "values", raw)


def _check_overlaps(targets: list[Target], connections: Connections) -> None:
    """On Stoker's own server a reading must not share a cell with an order either: the client writes it."""
    sharing: dict[Hashable, list[Target]] = {}
    for target in targets:
        connection = connections.of(target.wire)
        if target.written or getattr(connection, "is_server", False):
            for cell in target.wire.cells():
                sharing.setdefault((target.wire.key, connection.place, cell), []).append(target)
    for first, second in (pair for group in sharing.values() for pair in combinations(group, 2)):
        if first.written != second.written or (first.written and first.wire.collides(second.wire)):
            keys = (key for key in ("address", "node", "object") if getattr(second.point, key) is not None)
            cause = f"would overwrite {first.label!r}, which is written there too"
            raise Mistake(cause, *second.path, next(keys, second.wire.key))
