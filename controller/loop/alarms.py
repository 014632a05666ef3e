"""The alarm list, with the states of ISA-18.2.

| state | where | leaves it when |
|---|---|---|
| unacknowledged | `standing` | someone acknowledges it, or its cause goes |
| acknowledged | `standing` | its cause goes |
| over, but unacknowledged | `ended` | someone acknowledges it, or its cause returns |
| shelved | `shelved`, whatever else it is | its time is up, or someone unshelves it |

Acknowledging and shelving change who is told. They never change what the loop does about the cause.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

from stoker.controller.loop.common_causes import CommonCauses
from stoker.controller.loop.saved_state import Alarm, SavedState
from stoker.controller.loop.snapshot import Snapshot
from stoker.controller.plant.plant import Plant
from stoker.controller.timeline import MINUTE

CHATTER = 5 * MINUTE  # an alarm that returns within this time gets an off-delay
LEAST_OFF_DELAY = 15.0
AFTER_A_START = 5 * MINUTE  # for a cause to show again, before an alarm from the last run counts as over
MOST_ENDED = 100


class Alarms:
    """Reports each alarm as it is raised or cleared, and keeps what operators have done about it."""

    def __init__(self, plant: Plant, saved: SavedState, now: float) -> None:
        self.standing: dict[str, Alarm] = {}
        self.ended = {alarm.name: alarm for alarm in saved.alarms if alarm.ended is not None}
        self.shelved = dict(saved.shelved)
        self._earlier = {name: Alarm(name, "", since) for name, since in saved.alarms_since.items()}
        self._earlier |= {alarm.name: alarm for alarm in saved.alarms if alarm.ended is None}
        self._common_causes, self._started_at = CommonCauses(plant), now
        self._seen_at: dict[str, float] = {}
        self._off_delays: dict[str, float] = {}
        self._present: Mapping[str, str] = {}

    @property
    def listed(self) -> tuple[Alarm, ...]:
        """All that must outlast a restart."""
        return (*self.standing.values(), *self._earlier.values(), *self.ended.values())

    def update(
        self, causes: Mapping[str, str], snapshot: Snapshot
    ) -> tuple[tuple[Alarm, ...], tuple[Alarm, ...]]:
        """Those raised and those cleared. A standing alarm keeps its start, and tells its present cause."""
        self._common_causes.hear(snapshot)
        if not (causes or self.standing or self._earlier or self.shelved):
            return (), ()
        now, causes = snapshot.time, self._common_causes.merged(causes, snapshot)
        self.shelved = {name: until for name, until in self.shelved.items() if until > now}
        raised = tuple(
            self._raise(name, cause, now) for name, cause in causes.items() if name not in self.standing
        )
        for name, cause in causes.items():
            self._note_return(name, now)
            if self.standing[name].cause != cause:
                self.standing[name] = replace(self.standing[name], cause=cause)
        self._present = causes
        over = [name for name in self.standing if name not in causes and not self._is_delayed(name, now)]
        cleared = [self.standing.pop(name) for name in over]
        if self._earlier and now - self._started_at > AFTER_A_START:
            cleared += [alarm for alarm in self._earlier.values() if alarm.cause]
            self._earlier = {}
        for alarm in cleared:
            self._end(alarm, now)
        return raised, tuple(cleared)

    def calls_for_attention(self, causes: Mapping[str, str], snapshot: Snapshot) -> bool:
        """For the plant's `alarm` point, which a shelved alarm does not set."""
        names = self._common_causes.merged(causes, snapshot) if self.shelved else causes
        return any(
            name not in self.shelved for name in (*names, *filter(self._off_delays.get, self.standing))
        )

    def acknowledge(self, name: str, who: str) -> None:
        if (alarm := self.standing.get(name)) and alarm.acknowledged_by is None:
            self.standing[name] = replace(alarm, acknowledged_by=who or "an operator")
        self.ended.pop(name, None)

    def shelve(self, name: str, until: float) -> None:
        self.shelved[name] = until
        self.ended.pop(name, None)

    def shift(self, seconds: float) -> None:
        """The clock has been set. Shelves and delays keep their true length."""
        self._started_at += seconds
        self.shelved = {name: until + seconds for name, until in self.shelved.items()}
        self._seen_at = {name: time + seconds for name, time in self._seen_at.items()}

    def _raise(self, name: str, cause: str, now: float) -> Alarm:
        """One that stood before a restart keeps its start and its acknowledgement."""
        earlier = self._earlier.pop(name, None) or Alarm(name, cause, now)
        self.standing[name] = alarm = replace(earlier, cause=cause, since=min(now, earlier.since))
        self.ended.pop(name, None)
        return alarm

    def _note_return(self, name: str, now: float) -> None:
        """The off-delay is twice the longest of its recent pauses, so a first occurrence clears at once."""
        pause, self._seen_at[name] = now - self._seen_at.get(name, -inf), now
        if name in self._present:
            return
        if pause <= CHATTER:
            self._off_delays[name] = min(
                max(2 * pause, LEAST_OFF_DELAY, self._off_delays.get(name, 0)), CHATTER
            )
        else:
            self._off_delays.pop(name, None)

    def _is_delayed(self, name: str, now: float) -> bool:
        return now - self._seen_at[name] < self._off_delays.get(name, 0.0)

    def _end(self, alarm: Alarm, now: float) -> None:
        if alarm.acknowledged_by is None and alarm.name not in self.shelved:
            self.ended[alarm.name] = replace(alarm, ended=now)
        if len(self.ended) > MOST_ENDED:
            del self.ended[next(iter(self.ended))]
