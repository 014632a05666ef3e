"""What the daemon shows to other threads."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from stoker.controller.loop.status import LoopStatus
from stoker.controller.plan import Plan


@dataclass(frozen=True)
class View:
    """The daemon after one poll, for any thread to read."""

    time: float
    state: Mapping[str, Any]  # the payload of the `state` topic
    plan: Plan | None
    overrides: Mapping[str, Any]
    measured: Mapping[str, float]
    moment: LoopStatus | None  # only if there is a page
