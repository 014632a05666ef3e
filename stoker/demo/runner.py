"""Runs a scene: broker, simulator and daemon, joined by real sockets."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.live import Live

from stoker.adapters.throttle import Throttle
from stoker.controller.errors import PlanningError
from stoker.controller.plan import Plan
from stoker.controller.plant.services import WebConnection
from stoker.controller.timeline import HOUR, local_time
from stoker.daemon.clocks import SimulatedClock
from stoker.daemon.daemon import Daemon, Setup
from stoker.daemon.inbox import SolverAnswer
from stoker.daemon.signals import Signals
from stoker.demo.broker import EmbeddedBroker
from stoker.demo.scenario import DemoScenario
from stoker.demo.view import DemoFrame, TerminalView
from stoker.demo.wiring import rewired
from stoker.hmi.view import View
from stoker.output import console
from stoker.sim.autowire import LOOPBACK
from stoker.sim.live import LIVE, LiveSimulator
from stoker.sim.simulator import Simulator

FRAME = 0.2  # seconds
PATIENCE = 60.0

Screen = Callable[[DemoFrame, View | None], None]


@dataclass
class DemoResult:
    """What the daemon did during a demo."""

    replan_seconds: list[float] = field(default_factory=list)
    failed_plans: int = 0
    seconds_out_of_control: float = 0.0  # in shadow or safe mode
    _seen: View | None = None

    def follow(self, view: View | None) -> None:
        if view and self._seen and self._seen.state["mode"] != "auto":
            self.seconds_out_of_control += view.time - self._seen.time
        self._seen = view

    def count(self, answer: SolverAnswer) -> None:
        if answer.request.thorough:
            return
        if isinstance(answer.outcome, Plan):
            self.replan_seconds.append(answer.seconds)
        else:
            self.failed_plans += 1


def perform(
    scene: DemoScenario, speed: float, signals: Signals, page: WebConnection
) -> tuple[Simulator, DemoResult]:
    """The simulator as it ends, and how planning went. A signal ends it early."""
    tally = DemoResult()
    with ExitStack() as stack:
        port = stack.enter_context(EmbeddedBroker()).port
        plant, clock = rewired(scene.plant, port, page), SimulatedClock(patient=True)
        simulator = Simulator(plant, scene.series, scene.start, LIVE, truth=scene.truth)
        live = stack.enter_context(LiveSimulator(simulator, speed, scene.end, patient=True))
        state = Path(stack.enter_context(TemporaryDirectory(prefix="stoker-demo-")))
        setup = Setup(plant, state, scene.series)
        daemon = stack.enter_context(Daemon(lambda _now: setup, state, clock, on_answer=tally.count))
        if not clock.started.wait(PATIENCE):
            raise PlanningError("the simulator's clock did not reach the daemon")
        daemon.start()
        assert plant.connections.mqtt and daemon.page
        topics = f"MQTT {LOOPBACK}:{port} under {plant.connections.mqtt.prefix}/"
        address = f"Page {daemon.page.server.address} · {topics}"
        _watch(daemon, live, stack.enter_context(_screen(scene, address)), signals, tally)
    return simulator, tally


def _watch(daemon: Daemon, live: LiveSimulator, show: Screen, signals: Signals, tally: DemoResult) -> None:
    over = False
    while not over:
        over = live.finished.wait(FRAME) or signals.stop
        daemon.watch()
        if daemon.failure:
            raise PlanningError(daemon.failure)
        with live.lock:
            glimpse = DemoFrame.of(live.simulator)
        tally.follow(daemon.view)
        show(glimpse, daemon.view)


@contextmanager
def _screen(scene: DemoScenario, address: str) -> Iterator[Screen]:
    """The live picture in a terminal; elsewhere a line now and then."""
    screen = console(stderr=True)
    if screen.is_terminal and not screen.is_dumb_terminal:
        picture = TerminalView(scene, address)
        logging.getLogger().setLevel(logging.ERROR)  # alarms are in the picture

        def draw(glimpse: DemoFrame, view: View | None) -> None:
            picture.add(glimpse)
            live.update(picture.draw(view, screen.width), refresh=True)

        with Live(console=screen, auto_refresh=False, redirect_stdout=False) as live:
            yield draw
        return
    rhythm, site = Throttle(max(HOUR, (scene.end - scene.start) / 24)), scene.plant.site

    def line(glimpse: DemoFrame, _view: View | None) -> None:
        if rhythm.due(glimpse.time):
            moment = local_time(glimpse.time, site.timezone)
            screen.print(f"{moment:%a %d %b %H:%M}  cost so far {glimpse.cost:,.2f}")

    screen.print(address, soft_wrap=True)
    yield line
