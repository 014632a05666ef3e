"""Where the daemon's time comes from: the system, or the simulator."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from stoker.controller.plant.control import Control

LEAST_STEP = 0.5  # seconds; slewing moves the wall clock and the monotonic one alike
SILENCE = 5.0  # wall seconds after which simulator and daemon stop waiting for each other
POLLS_A_STEP = 15  # however fast a simulation runs


class Clock(ABC):
    """A `steady` count that never steps, which readings are stamped with, and its `offset` from UTC."""

    offset = 0.0
    began = 0.0  # the steady count when the time was first known

    @abstractmethod
    def steady(self) -> float: ...

    @abstractmethod
    def _true_offset(self) -> float: ...

    def now(self) -> float:
        return self.steady() + self.offset

    def settle(self) -> float:
        """Take in a step of the clock, which `now` has ignored so far, and say how far forward it went."""
        before, self.offset = self.offset, self._true_offset()
        return self.offset - before

    def slack(self, control: Control) -> float:
        """How old a reading may look although it is the newest there can be."""
        return 0.0


class SystemClock(Clock):
    """The computer's own clock."""

    def __init__(self, wall: Callable[[], float] = time.time) -> None:
        self._wall = wall
        self.offset = wall() - time.monotonic()

    def steady(self) -> float:
        return time.monotonic()

    def _true_offset(self) -> float:
        before, wall, after = time.monotonic(), self._wall(), time.monotonic()
        interrupted = after - before > LEAST_STEP / 10  # which would look like a step
        return self.offset if interrupted or abs(wall - before - self.offset) < LEAST_STEP else wall - before


class SimulatedClock(Clock):
    """The time last heard on `sim/clock`. In a long silence it runs on by itself, unless `patient`.

    A leap forward is time that has passed unheard. Only going back is a step.
    """

    def __init__(self, patient: bool = False) -> None:
        self.started = threading.Event()
        self.speed = 1.0
        self._patient = patient
        self._heard = (0.0, time.monotonic())
        self._gone_back = 0.0

    def hear(self, moment: float, speed: float) -> None:
        if self.started.is_set():
            self._gone_back = max(self._gone_back, self.steady() - moment)
        else:
            self.began = moment
        self._heard, self.speed = (moment + self._gone_back, time.monotonic()), speed
        self.started.set()

    def steady(self) -> float:
        moment, heard_at = self._heard
        unheard = 0.0 if self._patient else max(0.0, time.monotonic() - heard_at - SILENCE)
        return moment + unheard * self.speed

    def _true_offset(self) -> float:
        return -self._gone_back

    def slack(self, control: Control) -> float:
        """Also how far the simulator may run ahead: a wall second's worth, within reason."""
        return min(max(2 * control.poll, self.speed), max(control.poll, control.step / POLLS_A_STEP))
