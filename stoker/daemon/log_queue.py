"""The log is written by a thread of its own: a full pipe or a hung disk must not stop the poll job."""

import logging
import os
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from stoker.adapters.worker import Worker

MOST_WAITING = 2000  # lines; past it the oldest go
STANDARD_ERROR = 2


class _LogQueue(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._lines: deque[bytes] = deque(maxlen=MOST_WAITING)
        self.worker = Worker("log", self._write)

    def emit(self, record: logging.LogRecord) -> None:
        self._lines.append(f"{self.format(record)}\n".encode(errors="backslashreplace"))
        self.worker.wake()

    def _write(self) -> None:
        while self._lines:
            with suppress(OSError):
                os.write(STANDARD_ERROR, self._lines.popleft())  # `sys.stderr` would hold a lock while stuck


@contextmanager
def logging_in_the_background() -> Iterator[None]:
    root, logbook = logging.getLogger(), _LogQueue()
    before, root.handlers = root.handlers, [logbook]
    logbook.setFormatter(before[0].formatter if before else None)
    logbook.worker.start()
    try:
        yield
    finally:
        logbook.worker.finish(timeout=2.0)
        root.handlers = before
