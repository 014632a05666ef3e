from contextlib import ExitStack

import pytest

from tests.support.rig import Rig


@pytest.fixture
def rig_with(tmp_path):
    """Makes a rig, and closes it after the test."""
    with ExitStack() as stack:
        yield lambda *servers, **options: stack.enter_context(Rig(tmp_path, *servers, **options))


@pytest.fixture
def rig(broker, rig_with):
    """With a broker, and the simulator running in real time."""
    return rig_with(broker).simulate()
