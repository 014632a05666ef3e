"""The simulated plant in real time, or faster, on the plant file's own points and protocols."""

from contextlib import ExitStack
from importlib import import_module
from math import inf
from threading import Event, Lock, RLock, Thread
from time import monotonic
from typing import Self

from stoker.adapters.mqtt.link import MqttLink
from stoker.controller.plant.point import WIRES
from stoker.controller.timeline import INSTANT, MINUTE
from stoker.sim.live.field import Field
from stoker.sim.live.mqtt import MqttDevices
from stoker.sim.live.pace import Pace
from stoker.sim.live.servers import Placement, Servers
from stoker.sim.simulator import Settings, Simulator

LIVE = Settings(noise=0.003, tick=MINUTE)
REPEAT = 0.25  # real seconds after which a clock that stands still is published again
MISSED_POLLS = 3
SHORTEST_WATCHDOG = 5.0  # real seconds, for a controller that is not on the simulator's clock


class LiveSimulator:
    """Serves and runs the simulator inside `with`, until `end`. Hold `lock` to look at it meanwhile."""

    def __init__(
        self,
        simulator: Simulator,
        speed: float = 1.0,
        end: float | None = None,
        patient: bool = False,
        *,
        listen: str | None = None,
        serial: dict[str, str] | None = None,
        watchdog: float | None = None,
    ) -> None:
        self.simulator, self.lock, self.finished = simulator, RLock(), Event()
        self.field, placement = Field(simulator, self.lock), Placement(listen, serial or {})
        named = (w.key for w in WIRES if w.key != "mqtt" and simulator.plant.connections.of_protocol(w.key))
        self.servers: dict[str, Servers] = {
            key: import_module(f"{__name__}.{key}").servers(self.field, placement) for key in named
        }
        self._end, self._watchdog = inf if end is None else end, watchdog
        self._pace = Pace(speed, simulator.now, patient)
        broker = simulator.plant.connections.mqtt
        self._link = MqttLink(broker) if broker else None
        self._mqtt = MqttDevices(self.field, self._link) if self._link else None
        self._thread = Thread(target=self._keep_time, name="sim clock", daemon=True)
        self._stopping, self._showing = False, Lock()
        self._failure: Exception | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self._link:
                self._link.subscribe(self._link.topic("sim/wait"), self._pace.hear)
                stack.enter_context(self._link).wait_connected(2.0)
            self.advance(self.simulator.now)
            for servers in self.servers.values():
                stack.callback(servers.stop)
                servers.start()
            self._thread.start()
            self._closing = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._pace.woken.set()
        self._thread.join()
        self._closing.close()
        if self._failure:
            raise self._failure

    def _keep_time(self) -> None:
        self._pace.restart()
        try:
            while not self._stopping:
                now = self.simulator.now
                target = min(self._pace.wait(now), self._end)
                if target > now + INSTANT or monotonic() - self._shown > REPEAT:
                    self.advance(target)
                if self.simulator.now >= self._end - INSTANT:
                    self.finished.set()
        except Exception as error:  # raised again for whoever waits
            self._failure = error
            self.finished.set()

    def advance(self, time: float) -> None:
        """Runs the plant up to `time`, and shows it on every protocol."""
        with self._showing:
            with self.lock:
                self.simulator.plc.watchdog = self._watchdog or self._fair_watchdog()
                self.simulator.advance(time)
                raws = self.field.readings()
            for servers in self.servers.values():
                servers.show(raws)
            if self._mqtt:
                self._mqtt.show(raws, self.simulator.now, self._pace.speed)
            self._shown = monotonic()

    def _fair_watchdog(self) -> float:
        """A fast clock must not make a healthy controller look dead."""
        pace, least = self._pace, self.simulator.settings.watchdog
        if pace.poll and pace.limit < inf:
            return max(least, MISSED_POLLS * pace.poll)
        real = max(MISSED_POLLS * self.simulator.plant.control.poll, SHORTEST_WATCHDOG)
        return max(least, MISSED_POLLS * pace.poll if pace.poll else real * pace.speed)
