"""How far the simulated clock may go: at its speed, and no further than a daemon that follows it allows."""

import json
from contextlib import suppress
from datetime import datetime
from math import inf, isfinite
from threading import Event
from time import monotonic

from stoker.adapters.mqtt.link import Message

FRAME = 0.05  # real seconds between two advances
LONGEST_FRAME = 0.5  # time that is lost beyond this is not caught up
FORGET_AFTER = 5.0  # real seconds after which a daemon that has gone quiet no longer holds the clock


class Pace:
    """A `patient` clock stands until a daemon has spoken, and never runs on without it."""

    def __init__(self, speed: float, start: float, patient: bool) -> None:
        self.speed, self._patient = speed, patient
        self.poll: float | None = None  # simulated seconds between the daemon's polls
        self.woken = Event()
        self._limit = start if patient else inf
        self._heard = self._advanced = monotonic()

    def hear(self, message: Message) -> None:
        """`{"until": time, "poll": seconds}`, from a daemon on the simulator's clock."""
        with suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
            wish = json.loads(message.payload)
            until, poll = datetime.fromisoformat(wish["until"]).timestamp(), float(wish.get("poll", 0) or 0)
            if not message.retained:
                self._limit, self._heard = until, monotonic()
                self.poll = poll if isfinite(poll) and poll > 0 else self.poll
                self.woken.set()

    @property
    def limit(self) -> float:
        return self._limit if self._patient or monotonic() - self._heard < FORGET_AFTER else inf

    def restart(self) -> None:
        self._advanced = monotonic()

    def wait(self, now: float) -> float:
        """Sleep until the next advance is due. Returns the simulated time to advance to."""
        ahead = self.limit - now
        due = FRAME if ahead <= 0 else min(FRAME, ahead / self.speed - (monotonic() - self._advanced))
        self.woken.wait(max(due, 0.0))
        self.woken.clear()
        moment = monotonic()
        elapsed = min(moment - self._advanced, LONGEST_FRAME)
        target = max(now, min(now + elapsed * self.speed, self.limit))
        if target > now:
            self._advanced = moment
        return target
