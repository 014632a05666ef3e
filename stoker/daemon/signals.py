"""The signals that stop and reload the daemon."""

import signal


class Signals:
    """Handlers only set flags: one that took a lock could wait for the very thread that it interrupted."""

    def __init__(self) -> None:
        self.stop = self.reload = False
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(self, "stop", True))
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda *_: setattr(self, "reload", True))
