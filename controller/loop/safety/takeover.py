"""Keeps two controllers from driving one plant."""

from math import inf

from stoker.controller.loop.snapshot import Snapshot
from stoker.controller.timeline import INSTANT

LISTENING = 1.5  # polls: long enough to see another controller's next beat
SILENCE = 4.0  # polls without a beat, after which the other controller has gone


class HeartbeatListener:
    """Watches the heartbeat's register while Stoker is not in control. If it counts, someone else is."""

    def __init__(self, poll: float, own_beat: int, resumes: bool) -> None:
        """`own_beat` is Stoker's last saved count. `resumes`: it was in control moments ago."""
        self._poll, self._own_beat, self._is_own = poll, own_beat, resumes
        self._count: float | None = None
        self._first_heard = inf
        self._beat_at = -inf

    def listen(self, snapshot: Snapshot, in_control: bool) -> None:
        reading = snapshot.readings.get("heartbeat")
        if in_control:
            self._count, self._is_own, self._beat_at = None, True, -inf
        elif reading and reading.value is not None:
            if self._count is None:  # a toggling bit cannot be told from another's
                self._is_own |= reading.value == self._own_beat and reading.value > 1
            elif reading.value > self._count:  # a PLC may clear it or count it down
                self._beat_at = snapshot.time
            self._count, self._first_heard = reading.value, min(self._first_heard, snapshot.time)

    def hears_another(self, now: float) -> bool:
        return now < self._beat_at + SILENCE * self._poll

    def may_write(self, now: float) -> bool:
        is_listening = (
            self._count and not self._is_own and now < self._first_heard + LISTENING * self._poll - INSTANT
        )
        return not is_listening and not self.hears_another(now)
