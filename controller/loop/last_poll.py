"""What one poll feeds back to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from stoker.controller.loop.orders import Order


@dataclass(frozen=True, slots=True)
class Dispatch:
    """The dispatcher's result: the orders, and what they leave undone."""

    orders: Mapping[str, Order] = field(default_factory=dict)
    imbalance: Mapping[str, float] = field(default_factory=dict)  # bus → kW that nothing could make up
    needs_plan: bool = False  # it has had to start or stop a machine, or cannot keep to the planned exchange
    headroom: Mapping[str, float] = field(default_factory=dict)  # reserve → kW held, where no plan says


@dataclass(frozen=True, slots=True)
class LastPoll:
    """The orders in force, and how they have fared since."""

    time: float
    dispatch: Dispatch
    in_control: bool = False  # the plant holds those orders; otherwise they were only worked out
    resumes: bool = False  # the first poll after a restart in auto: a start or a stop may be under way
    interrupted: bool = False  # the heartbeat has had a gap, so the plant's own controls may have acted
    unreachable: frozenset[str] = frozenset()  # machines whose writes do not arrive

    @property
    def orders(self) -> Mapping[str, Order]:
        return self.dispatch.orders
