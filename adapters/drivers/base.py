"""The interface between a plant's points and the protocols that carry them.

A protocol is a folder of `adapters`, named as its key in the plant file. Its module `driver` has a function
`drivers(targets, setup)`. A driver carries raw values; scaling, expressions and timing happen above it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from stoker.controller.loop.snapshot import Quality
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.point import Raw
from stoker.controller.plant.wiring import Target

if TYPE_CHECKING:
    from stoker.adapters.mqtt.link import MqttLink


class Silent(Exception):
    """The device cannot be talked to just now."""


class Refused(Exception):
    """The device is there, but did not do what this request asked."""


class Sample(NamedTuple):
    """The latest attempt at one target. Without a raw value, `problem` and `quality` say why."""

    raw: Raw | None
    time: float
    problem: str = ""
    quality: Quality = Quality.GOOD


class Write(NamedTuple):
    """One raw value for one target. None releases it.

    A `dependent` write is dropped if an earlier target of the same order fails on the same line.
    """

    target: Target
    raw: Raw | None
    dependent: bool = False


class Finding(NamedTuple):
    """What a probe found. `shown` is the raw value as it came. A `problem` is a fault; a `note` is not."""

    sample: Sample | None = None
    shown: str = ""
    problem: str = ""
    note: str = ""


@dataclass(frozen=True)
class DriverSetup:
    """`clock` stamps the samples. Unless `real_time`, it is a simulator's, and may run far faster."""

    plant: Plant
    clock: Callable[[], float]
    folder: Path = Path()
    link: "MqttLink | None" = None
    real_time: bool = True


class Driver(ABC):
    """Carries some of a plant's targets. Only `survey` and the methods with a deadline may wait.

    Deadlines are on `time.monotonic`. Making a driver checks its settings, and reaches nothing.
    """

    targets: Sequence[Target]

    @abstractmethod
    def start(self) -> None: ...

    def ask(self, wait: float) -> Callable[[float], object]:
        """Begin a poll. The result waits, up to a deadline, for the devices that need less than `wait`."""
        return lambda deadline: None

    @abstractmethod
    def latest(self) -> Mapping[Target, Sample]: ...

    @abstractmethod
    def write(self, writes: Sequence[Write]) -> None:
        """In this order. A write is never kept for a device that is away."""

    @abstractmethod
    def write_errors(self) -> Mapping[Target, str]:
        """The targets whose latest write failed, and why."""

    def is_sending(self, target: Target) -> bool:
        """Whether its latest write has neither arrived nor failed."""
        return False

    @abstractmethod
    def wait_written(self, deadline: float) -> bool: ...

    def end_rests(self) -> None:  # noqa: B027
        """Try silent devices again at once."""

    @abstractmethod
    def stop(self) -> None:
        """Drops what has not been sent."""

    def join(self, deadline: float) -> None:  # noqa: B027
        """Wait until the sockets are closed."""

    @abstractmethod
    def survey(self, wait: float) -> Mapping[Target, Finding]:
        """In place of `start`: read each target once and write nothing. Pushed values get `wait` seconds."""


def make_drivers(targets: Iterable[Target], setup: DriverSetup) -> list[Driver]:
    """A protocol's library is imported only if a target is on it."""
    by_protocol: dict[str, list[Target]] = {}
    for target in targets:
        if target.point.wire:
            by_protocol.setdefault(target.wire.key, []).append(target)
    return [
        driver
        for key, its_targets in by_protocol.items()
        for driver in import_module(f"stoker.adapters.{key}.driver").drivers(its_targets, setup)
    ]


def by_connection(targets: Iterable[Target]) -> dict[str, list[Target]]:
    groups: dict[str, list[Target]] = {}
    for target in targets:
        groups.setdefault(target.wire.connection, []).append(target)
    return groups
