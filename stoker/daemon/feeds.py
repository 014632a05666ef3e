"""Fetches the plant's feeds, in a thread that may wait for the internet."""

from collections.abc import Mapping
from pathlib import Path

from stoker.adapters.feeds import Feeds
from stoker.adapters.worker import Worker
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.daemon.clocks import Clock
from stoker.daemon.inbox import ForecastUpdate, Inbox

LOOK_EVERY = 10.0  # seconds; each feed keeps its own interval


class FeedPoller:
    """Fetches the plant's feeds and posts them to the inbox."""

    def __init__(self, plant: Plant, state_folder: Path, clock: Clock, inbox: Inbox) -> None:
        self._feeds = Feeds(plant, state_folder / "feeds")
        self._inbox = inbox
        self._worker = Worker("feeds", lambda: self._offer(self._feeds.poll(clock.now())), LOOK_EVERY)

    def start(self) -> None:
        if self._feeds:
            self._offer(self._feeds.cached())
            self._worker.start()

    def alarms(self) -> dict[str, str | None]:
        return {f"feed {name}": cause for name, cause in self._feeds.problems().items()}

    def close(self) -> None:
        self._worker.stop()

    def _offer(self, fetched: Mapping[str, Series]) -> None:
        for name, series in fetched.items():
            if not self._worker.stopping:
                self._inbox.put(ForecastUpdate(name, series))
