"""The alarms of a controller that is out of a test's reach, such as a backtest's."""

from contextlib import contextmanager
from unittest import mock

from stoker.controller.loop.controller import Controller


@contextmanager
def raised_alarms():
    """Gives a mapping that fills with each alarm's name and its latest cause."""
    causes, poll = {}, Controller.poll

    def noting(controller, snapshot):
        decision = poll(controller, snapshot)
        causes.update({alarm.name: alarm.cause for alarm in controller.alarms})
        return decision

    with mock.patch.object(Controller, "poll", noting):
        yield causes
