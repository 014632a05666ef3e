"""How closely a running machine can be held to its setpoint, given the state of its buses."""

from collections.abc import Mapping

from controller.loop.board import Board
from controller.loop.buffers import BusRoom
from controller.loop.dial import Dial
from controller.loop.layout import Layout
from controller.loop.supervisor import Expectation

NEARLY_FULL, NEARLY_EMPTY = 0.95, 0.03
MARGIN = 0.05  # of a flow: this near a limit, a machine may be held back by it


def expect(layout: Layout, board: Board, dial: Dial, measured: Mapping[str, float]) -> Expectation:
    has_room, is_missed, may_exceed = True, False, False
    for bus, kw in dial.duty.flows.items():
        room = board.buses[bus]
        level = room.level if room.stores else None
        if kw < 0:
            has_room = has_room and room.give + room.net > -MARGIN * kw
        elif not room.thermal:
            is_tight = room.give + room.net <= 0 or not room.imports
            has_room, may_exceed = (
                has_room and room.net < room.take - MARGIN * kw and bool(room.imports),
                may_exceed or is_tight,
            )
        elif level is None:
            is_alone = not any(
                measured.get(f"{name}.output", 0.0) > 0 for name in _helpers(layout, dial, bus)
            )
            has_room = has_room and _is_wanted(layout, dial, room, is_alone)
            is_missed = is_missed or (not room.stores and not room.imports)
            may_exceed = may_exceed or room.gap < 0 or not room.metered
        else:
            is_dry = level < NEARLY_EMPTY or room.give + room.net <= 1e-3
            has_room = has_room and (
                room.exports > 0 or (level < NEARLY_FULL and room.net < room.take - MARGIN * kw)
            )
            is_missed, may_exceed = is_missed or is_dry, may_exceed or is_dry
    return Expectation(dial.duty.output, has_room, is_missed and has_room, may_exceed)


def _helpers(layout: Layout, dial: Dial, bus: str) -> list[str]:
    return [name for name in layout.on_thermostat if bus in layout.gives[name] and name != dial.name]


def _is_wanted(layout: Layout, dial: Dial, room: BusRoom, is_alone: bool) -> bool:
    """With no store, a boiler's heat is wanted if the load is measured and no other boiler may be giving it.
    An engine's is wanted if it has a way out, or boilers are making up for it."""
    if dial.on_thermostat:
        return room.metered and room.gap <= 0 and is_alone
    return room.exports > 0 or not is_alone or any(room.name in buses for buses in layout.takes.values())
