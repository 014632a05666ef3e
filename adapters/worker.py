"""A thread for work that may wait, which the poll job must not."""

import logging
import threading
from collections.abc import Callable

log = logging.getLogger(__name__)


class Worker:
    """Does `job` whenever it is woken, and otherwise every `rest` seconds. An error does not end it."""

    def __init__(self, name: str, job: Callable[[], None], rest: float | None = None) -> None:
        self._job, self._rest = job, rest
        self._woken = threading.Event()
        self.stopping = self._finishing = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self, timeout: float = 0.0) -> None:
        """Waits up to `timeout` for the job in progress."""
        self.stopping = True
        self.wake()
        if self._thread.is_alive():
            self._thread.join(timeout)

    def finish(self, timeout: float) -> None:
        """Stop after one more round of the job."""
        self._finishing = True
        self.wake()
        self._thread.join(timeout)

    def _run(self) -> None:
        while not self.stopping:
            is_last = self._finishing
            try:
                self._job()
            except Exception:
                log.exception("The %s thread met an error, and goes on", self._thread.name)
            if is_last:
                return
            self._woken.wait(self._rest)
            self._woken.clear()
