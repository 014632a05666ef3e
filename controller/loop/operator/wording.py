"""Orders, times and names, in the words of the replies to an operator."""

import re
from collections.abc import Iterable, Iterator

from stoker.controller.loop.saved_state import Override
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.values import format_duration
from stoker.controller.timeline import DAY, local_day, local_time

NEAR_LIMIT = 0.01  # of a store's capacity
SENDER = re.compile(
    r"(?:(?P<quote>['\"])(?P<claimed>.*)(?P=quote) by )?"
    r"(?:(?P<user>.+), logged in by )?(?:(?P<mqtt>mqtt)|http from (?P<address>\S+))"
)


def time_in_words(time: float, now: float, zone: str) -> str:
    """`14:30` today, and otherwise with its day. An hour that comes twice in autumn names its zone."""
    local = local_time(time, zone)
    day = "" if local_day(time, zone) == local_day(now, zone) else f"{local:%a} {local.day} {local:%b} "
    year = f"{local:%Y} " if abs(time - now) > 300 * DAY else ""
    is_ambiguous = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return f"{day}{year}{local:%H:%M}" + f" {local:%Z}" * is_ambiguous


def order_in_words(unit: Unit, override: Override) -> str:
    """The setpoint is repeated in full, so that a mistyped one shows."""
    if override.setpoint is None or override.is_off:
        return "off" if override.is_off else "on"
    power = f"{abs(override.setpoint):.10g} kW"
    if isinstance(unit, Store) and override.setpoint:
        return f"{'discharging' if override.setpoint > 0 else 'charging'} at {power}"
    return f"limited to {power}" if isinstance(unit, AnySource) else f"held at {power}"


def limit_of_level(store: Store, level: float, setpoint: float) -> str:
    """Why a store cannot follow that setpoint now, if its level is the reason."""
    if setpoint < 0 and level >= store.max_soc - NEAR_LIMIT:
        return "full"
    return "empty" if setpoint > 0 and level <= store.min_soc + NEAR_LIMIT else ""


def sender_in_words(who: str) -> str:
    """A login outranks the name that a payload claims, and a claimed name is told apart from a login."""
    if not (match := SENDER.fullmatch(who)):
        return who
    if match["user"]:
        return match["user"]
    way = "by MQTT" if match["mqtt"] else "with the token"
    return f"{match['claimed']} ({way})" if match["claimed"] else f"someone {way}"


def span_in_words(booking: Override, now: float, zone: str) -> str:
    return f"from {time_in_words(booking.since, now, zone)} until {time_in_words(booking.until, now, zone)}"


def effects_of_letting_go(topology: Topology, running: Iterable[str]) -> Iterator[str]:
    """What the safe values will do to the machines that run now."""
    for name in (name for name in running if name in topology.converters):
        points, rest = topology.written.get(name, {}), topology.converters[name].min_down
        point = points.get("run") or points.get("setpoint")
        if point and topology.plant.points[point].safe == 0:
            yield f"{name} stops at once" + f", and must then rest for {format_duration(rest)}" * bool(rest)
