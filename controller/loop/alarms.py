"""Alarms stand for as long as their cause does, and clear themselves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from stoker.controller.timeline import iso_time


@dataclass(frozen=True, slots=True)
class Alarm:
    """One alarm that is raised or cleared."""

    name: str
    cause: str
    since: float

    def as_json(self, zone: str) -> dict[str, Any]:
        return {"name": self.name, "cause": self.cause, "since": iso_time(self.since, zone)}


class Alarms:
    """The active alarms. It reports each one as it is raised or cleared."""

    def __init__(self, since_before_restart: Mapping[str, float]) -> None:
        self._earlier = dict(since_before_restart)
        self.standing: dict[str, Alarm] = {}

    def update(self, now: float, causes: Mapping[str, str]) -> tuple[tuple[Alarm, ...], tuple[Alarm, ...]]:
        """Those raised and those cleared. A standing alarm keeps its start, and tells its present cause."""
        for name, alarm in self.standing.items():
            if causes.get(name, alarm.cause) != alarm.cause:
                self.standing[name] = Alarm(name, causes[name], alarm.since)
        if causes.keys() == self.standing.keys():
            return (), ()
        cleared = tuple(self.standing.pop(name) for name in list(self.standing) if name not in causes)
        new = [name for name in causes if name not in self.standing]
        raised = tuple(Alarm(name, causes[name], min(now, self._earlier.pop(name, now))) for name in new)
        self.standing |= {alarm.name: alarm for alarm in raised}
        return raised, cleared

    def forget_earlier(self) -> None:
        self._earlier.clear()
