"""The alarm list, as the page and `/api/alarms` give it."""

from collections.abc import Iterator
from typing import Any

from stoker.controller.loop.alarm_catalogue import RANKS, guidance
from stoker.controller.loop.operator.wording import sender_in_words, time_in_words
from stoker.controller.loop.saved_state import Alarm
from stoker.controller.loop.status import LoopStatus

Json = dict[str, Any]


def alarm_list(status: LoopStatus) -> list[Json]:
    """What needs attention comes first: active before over, new before seen, then by priority and age."""
    saved = status.carried
    alarms = {a.name: a for a in saved.alarms if a.name in saved.alarms_since or a.ended is not None}
    alarms |= {
        name: Alarm(name, "", saved.time, "", saved.time) for name in saved.shelved.keys() - alarms.keys()
    }
    entries = [_entry(alarm, status) for alarm in sorted(alarms.values(), key=lambda alarm: -alarm.since)]
    return sorted(
        entries,
        key=lambda e: (e["is_shelved"], not e["is_active"], e["is_acknowledged"], RANKS.index(e["priority"])),
    )


def _entry(alarm: Alarm, status: LoopStatus) -> Json:
    return {
        "name": alarm.name,
        **guidance(alarm.name, status.topology.plant.alarms.priorities)._asdict(),
        "cause": alarm.cause,
        "state": " · ".join(_states(alarm, status)),
        "is_active": alarm.ended is None,
        "is_acknowledged": alarm.acknowledged_by is not None,
        "is_shelved": alarm.name in status.carried.shelved,
    }


def _states(alarm: Alarm, status: LoopStatus) -> Iterator[str]:
    def at(time: float) -> str:
        return time_in_words(time, status.time, status.topology.zone)

    if alarm.ended is None:
        yield f"since {at(alarm.since)}"
    else:
        yield f"over; it stood from {at(alarm.since)} to {at(alarm.ended)}" if alarm.cause else "not active"
    if alarm.acknowledged_by:
        yield f"acknowledged by {sender_in_words(alarm.acknowledged_by)}"
    if until := status.carried.shelved.get(alarm.name):
        yield f"shelved until {at(until)}"
