"""The control loop on real sockets, with a clock that the test moves."""

from stoker.adapters.plant_io import PlantIO
from stoker.controller.loop.snapshot import Snapshot
from tests.support.bench import Bench
from tests.support.servers import PATIENCE


class WiredLoop(Bench):
    """`before_poll` is given the time, and lets the devices act up to it."""

    def __init__(self, plant, before_poll=lambda now: None, **options):
        super().__init__(plant, **options)
        self.io, self._before_poll = PlantIO(plant, lambda: self.now, real_time=False), before_poll

    def __enter__(self):
        self.io.start()
        return self

    def __exit__(self, *_):
        self.io.close()

    def polls(self, count=1):
        for _ in range(count):
            self.now += self.plant.control.poll if self.log else 0
            self._before_poll(self.now)
            snapshot = Snapshot(self.now, self.io.read(PATIENCE), self.io.write_errors())
            self._send(self._decide(snapshot))
            if self.last.request and self.answer is not None:
                self._solve(self.last.request)
                self._send(self._decide(snapshot))

    def causes(self):
        return " | ".join(alarm.cause for alarm in self.controller.alarms)

    def _send(self, writes):
        self.io.write(writes, refresh=self.last.is_writing)
        self.io.flush(PATIENCE)
