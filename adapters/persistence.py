"""Keeps the carried state and the forecaster's memory in the state folder, from a thread of its own."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from stoker.adapters.state_folder import StateFolder
from stoker.adapters.worker import Worker
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.loop.saved_state import VERSION, SavedState
from stoker.controller.timeline import DAY

CARRIED, FORECASTS, PAGE = "carried", "forecasts", "page"
VERSIONS = {CARRIED: VERSION, FORECASTS: 1, PAGE: 1}
RETRY = 2.0  # seconds between attempts on a full disk
LAST_SAVE = 5.0
DAMAGE_ALARM_LASTS = DAY

Parsed = TypeVar("Parsed")


class StatePersistence:
    """Loads and saves the documents of the state folder."""

    def __init__(self, folder: StateFolder) -> None:
        self.path = folder.path
        self._folder = folder
        self._unsaved: dict[str, Any] = {}
        self._problems: dict[str, str | None] = {}
        self._damage: list[str] = []
        self._damage_noticed: float | None = None
        self._changed = threading.Condition()
        self._worker = Worker("state", self._save_unsaved, rest=RETRY)
        self._worker.start()

    def load_carried(self) -> SavedState | None:
        return self.load(CARRIED, SavedState.from_json)

    def restore(self, forecaster: Forecaster) -> None:
        self.load(FORECASTS, forecaster.restore)

    def keep(self, name: str, data: Any, wait: float = 0.0) -> None:
        """Waits up to `wait` seconds for the disk, and not at all for one that is already behind."""
        with self._changed:
            behind = name in self._unsaved
            self._unsaved[name] = data
            self._worker.wake()
            self._changed.wait_for(lambda: behind or name not in self._unsaved, wait)

    def alarms(self, now: float) -> dict[str, str | None]:
        self._damage_noticed = self._damage_noticed or now
        if abs(now - self._damage_noticed) > DAMAGE_ALARM_LASTS:
            self.forget_damage()
        return {
            "state folder": next(filter(None, list(self._problems.values())), None),
            "state file": "; ".join(self._damage) or None,
        }

    def forget_damage(self) -> None:
        self._damage = []

    def close(self) -> None:
        self._worker.finish(LAST_SAVE)

    def load(self, name: str, parse: Callable[[Any], Parsed]) -> Parsed | None:
        loaded = self._folder.load(name, version=VERSIONS[name], parse=parse)
        if loaded.problem:
            self._damage.append(loaded.problem)
        return loaded.value

    def _save_unsaved(self) -> None:
        for name, data in dict(self._unsaved).items():
            problem = self._folder.save(name, version=VERSIONS[name], data=data)
            with self._changed:
                self._problems[name] = problem
                if not problem and self._unsaved[name] is data:
                    del self._unsaved[name]
                self._changed.notify_all()
