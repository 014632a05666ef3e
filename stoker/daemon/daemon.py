"""The daemon's life: start, reload and stop, and what a page or a demo may ask of it."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from stoker.adapters.persistence import StatePersistence
from stoker.adapters.plant_lock import PlantLock, lock_name
from stoker.adapters.solver_process import SolverProcess
from stoker.adapters.state_folder import StateFolder
from stoker.controller.errors import InputError
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.loop.controller import Controller
from stoker.controller.loop.saved_state import SavedState
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.services import WebConnection
from stoker.controller.series import Series
from stoker.daemon.annual_pricing import AnnualPricingWorker
from stoker.daemon.clocks import Clock, SimulatedClock
from stoker.daemon.connections import PlantConnections
from stoker.daemon.cycle import Cycle
from stoker.daemon.events import EventLog
from stoker.daemon.feeds import FeedPoller
from stoker.daemon.inbox import Command, Inbox, Reply, SolverAnswer
from stoker.daemon.market import MarketService
from stoker.daemon.scheduler import PollSchedule
from stoker.daemon.solvers import SolverFactory, Solvers
from stoker.hmi.view import View

if TYPE_CHECKING:
    from stoker.hmi.page import Page

log = logging.getLogger(__name__)

LONGEST_REST = 15.0  # seconds between polls, whatever `control.poll`: `state` is due each 30 s
SIMULATED_REST = 0.5  # the simulator must hear that the daemon is alive
LAST_POLL = 5.0  # seconds for a poll in progress to end, when stopping
MOST_FAILED_POLLS = 5
NOT_HANDED_OVER = "the new file is in force, but a point that it no longer writes did not take its safe value"


@dataclass(frozen=True)
class Setup:
    """What the files say. Paths in the plant file are relative to `folder`."""

    plant: Plant
    folder: Path
    series: Mapping[str, Series]


def _rehearse(plant: Plant) -> None:
    """Units load their libraries on first use, which takes pvlib seconds. No poll must wait for that."""
    timeline = plant.control.timeline(time.time(), plant.zone)
    Forecaster(plant).outlook(timeline.start, timeline).profiles(plant, timeline)


class Daemon:
    """Entering locks the state folder and opens the connections, `start` begins to poll, leaving lets go.

    `load` reads the files, given the time if it is known. `view`, `command` and `healthy` suit any thread.
    """

    view: View | None = None
    page: "Page | None" = None
    failure: str | None = None  # why the daemon should be stopped, or did not stop cleanly

    def __init__(
        self,
        load: Callable[[float | None], Setup],
        state: Path,
        clock: Clock,
        *,
        solver: SolverFactory = SolverProcess,
        on_answer: Callable[[SolverAnswer], None] = lambda answer: None,
    ) -> None:
        self._load, self._state, self._clock = load, state, clock
        self._solver, self._on_answer = solver, on_answer
        self._setup = self._checked(load(None))
        self._schedule = PollSchedule(self._poll, self._rest)
        self._inbox = Inbox(self._schedule.wake)
        self._lock = threading.Lock()  # a poll, a reload or the stop: one at a time
        self._cycle: Cycle | None = None
        self._alarms: dict[str, str | None] = {}
        self._bad_reload: str | None = None
        self._failed_polls = 0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._persistence = StatePersistence(stack.enter_context(StateFolder(self._state)))
            stack.callback(self._persistence.close)
            self._plant_lock = PlantLock(self.plant)
            stack.callback(lambda: self._plant_lock.close())
            self._connections = self._new_connections(self._setup)
            self._journal = EventLog(self.plant, self._persistence)
            stack.callback(self._journal.close)
            self._connections.open()
            stack.callback(lambda: self._connections.close())
            stack.callback(self._serve_page, None)
            self._serve_page(self.plant.connections.web)
            stack.callback(self._stop)
            self._closing = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    @property
    def plant(self) -> Plant:
        return self._setup.plant

    @property
    def healthy(self) -> bool:
        """Whether the poll job runs."""
        return self._cycle is not None and self._schedule.healthy

    def command(self, topic: str, payload: bytes, who: str) -> Future[Reply]:
        """The path that MQTT commands take. `topic` is such as `mode/set` or `override/UNIT/set`."""
        command = Command(topic, payload, who)
        self._inbox.put(command)
        return command.reply

    def copy_of_forecaster(self) -> Forecaster:
        """For plans that are only looked at. It holds up a poll no longer than a save of its memory does."""
        with self._lock:
            setup, memory = self._setup, self._cycle.forecaster.memory() if self._cycle else None
        forecaster = Forecaster(setup.plant, setup.series)
        if memory:
            forecaster.restore(memory)
        return forecaster

    def start(self) -> None:
        """A simulated clock must have been heard by now."""
        simulated = isinstance(self._clock, SimulatedClock)
        series = self._load(self._clock.now()).series if simulated else self._setup.series
        forecaster = Forecaster(self.plant, series)
        self._persistence.restore(forecaster)
        self._setup = setup = replace(self._setup, series=series)
        self._run(
            *self._build(setup, forecaster, self._persistence.load_carried(), self._connections, ExitStack())
        )
        self._schedule.start()

    def watch(self) -> None:
        """Call a few times a second, from the thread that started the daemon."""
        self._schedule.watch()
        if self._cycle:
            self._cycle.solvers.watch()

    def reload(self) -> None:
        """Read the files again. If anything goes wrong, go on as before, with an alarm."""
        try:
            self._replace(self._checked(self._load(self._clock.now())))
        except Exception as error:  # whatever is wrong with a new file, the plant must not notice
            if not isinstance(error, InputError):
                log.exception("The plant file could not be reloaded")
            self._bad_reload = f"the old plant file stays in force: {error}"
        else:
            self._serve_page(self.plant.connections.web)
            log.info("The plant file is reloaded")
        self._journal.reloaded(self._bad_reload, self._clock.now())
        self._schedule.wake()

    @property
    def _rest(self) -> float:
        simulated = isinstance(self._clock, SimulatedClock)
        return min(self.plant.control.poll, SIMULATED_REST if simulated else LONGEST_REST)

    def _checked(self, setup: Setup) -> Setup:
        if isinstance(self._clock, SimulatedClock) and not setup.plant.connections.mqtt:
            raise InputError("--sim-clock needs connections.mqtt in the plant file: the time comes by MQTT")
        _rehearse(setup.plant)
        return setup

    def _new_connections(self, setup: Setup) -> PlantConnections:
        connections = PlantConnections(setup.plant, setup.folder, self._clock, self._inbox)
        if isinstance(self._clock, SimulatedClock):
            connections.topics.follow(self._clock, self._ticked)
        return connections

    def _serve_page(self, connection: WebConnection | None) -> None:
        if self.page and connection:
            self.page.move_to(connection)
        elif self.page:
            page, self.page = self.page, None
            page.close()
        elif connection:
            from stoker.hmi.page import Page  # its server takes long to load

            self.page = Page(connection, self, self._journal.recorder, self._setup.folder)

    def _ticked(self) -> None:
        if (cycle := self._cycle) and cycle.sim_sync and cycle.sim_sync.poll_is_due:
            self._schedule.wake()

    def _build(
        self,
        setup: Setup,
        forecaster: Forecaster,
        saved: SavedState | None,
        connections: PlantConnections,
        undo: ExitStack,
    ) -> tuple[Cycle, FeedPoller]:
        """All that lasts as long as one version of the plant file. Nothing of it reaches the plant yet."""
        plant, clock = setup.plant, self._clock
        controller = Controller(plant, forecaster, clock.now(), saved, thorough=True)
        solvers = Solvers(plant, self._solver, self._deliver)
        undo.callback(solvers.close)
        feeds = FeedPoller(plant, self._persistence.path, clock, self._inbox)
        pricing = AnnualPricingWorker(plant, setup.series, self._solver) if plant.yearly.rules else None
        if pricing:
            undo.callback(pricing.close)
        market = MarketService(
            plant, controller, connections.topics, self._journal, self._solver, self._persistence.path
        )
        undo.callback(market.close)
        parts = connections, solvers, self._journal, self._persistence, market, pricing
        return Cycle(plant, controller, forecaster, clock, *parts), feeds

    def _run(self, cycle: Cycle, feeds: FeedPoller) -> None:
        self._cycle, self._feeding = cycle, feeds
        feeds.start()
        cycle.connections.topics.announce()

    def _deliver(self, answer: SolverAnswer) -> None:
        self._on_answer(answer)
        self._inbox.put(answer)

    def _replace(self, setup: Setup) -> None:
        """Builds everything first, and only then swaps. A step that fails takes back those before it."""
        assert self._cycle
        plant, forecaster = setup.plant, Forecaster(setup.plant, setup.series)
        with ExitStack() as afterwards, self._lock, ExitStack() as undo:
            old, lock, connections = self._cycle, self._plant_lock, self._connections
            if lock_name(plant) != lock.name:
                lock = PlantLock(plant)
                undo.callback(lock.close)
            if PlantConnections.settings(plant) != PlantConnections.settings(self.plant):
                connections = self._new_connections(setup)
            forecaster.restore(old.forecaster.memory())
            cycle, feeds = self._build(
                setup, forecaster, old.controller.carried(into=plant), connections, undo
            )
            undo.callback(self._journal.reconfigure, self.plant)
            self._journal.reconfigure(plant)
            old.market.refuse_the_rest(self._clock.now())
            is_handed_over = old.write_until_held(old.controller.hand_over(plant))
            if connections is not old.connections:
                old.connections.close()  # first: a device may take one connection only
                undo.callback(self._reconnect, old)
                connections.open()
            undo.pop_all()
            afterwards.callback(old.close_solvers)
            afterwards.callback(self._feeding.close)
            if lock is not self._plant_lock:
                self._plant_lock.close()
            self._setup, self._connections, self._plant_lock = setup, connections, lock
            self._bad_reload = None if is_handed_over else NOT_HANDED_OVER
            connections.topics.plant = plant
            self._persistence.forget_damage()
            self._run(cycle, feeds)
            self._schedule.set_interval(self._rest)

    def _reconnect(self, old: Cycle) -> None:
        """Goes back to the old plant file after its connections have been closed."""
        self._connections = self._new_connections(self._setup)
        self._connections.open()
        self._feeding.close()
        old.close_solvers()
        self._run(
            *self._build(
                self._setup, old.forecaster, old.controller.carried(), self._connections, ExitStack()
            )
        )

    def _poll(self) -> None:
        with self._lock:
            if self._cycle is None:
                return
            try:
                self.view = self._cycle.poll(self._inbox.take, self._outside_alarms())
                self._failed_polls = 0
            except Exception as error:
                self._count_failure(error)
                raise

    def _count_failure(self, error: Exception) -> None:
        self._failed_polls += 1
        if self._failed_polls == MOST_FAILED_POLLS:
            self.failure = f"{MOST_FAILED_POLLS} polls in a row failed: {type(error).__name__}: {error}"
            now = self._clock.now()
            self._journal.alarm("daemon", f"Stoker stops, because {self.failure}", now, now, raised=True)

    def _outside_alarms(self) -> dict[str, str | None]:
        """With None for each that has been raised before and is over."""
        parts = (self._connections.alarms(), self._journal.alarms(), self._feeding.alarms())
        self._alarms = dict.fromkeys(self._alarms) | {"plant file": self._bad_reload}
        self._alarms["page"] = page.server.problem if (page := self.page) else None
        for alarms in (*parts, self._persistence.alarms(self._clock.now())):
            self._alarms |= alarms
        return self._alarms

    def _stop(self) -> None:
        self._schedule.stop()
        cycle, self._cycle = self._cycle, None
        if cycle is None:
            return
        self._feeding.close()
        if has_ended := self._lock.acquire(timeout=LAST_POLL):
            self._lock.release()  # with no cycle, a later poll does nothing
        else:
            self.failure = "the last poll did not end"
        try:
            if not cycle.let_go(is_polling=not has_ended):
                log.error(
                    "Not every safe value has arrived: %s", self._connections.io.write_errors() or "no reply"
                )
        finally:
            cycle.close_solvers()
