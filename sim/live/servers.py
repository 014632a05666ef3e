"""What the live simulator asks of each protocol's side. A protocol is a module here, named as its key."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import ip_address

from stoker.sim.live.field import Raws

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Placement:
    """Servers listen on loopback, whatever hosts the file names, unless `listen` gives another address.

    `serial` maps a serial port of the file to the other end of its cable, which is served instead.
    """

    listen: str | None = None
    serial: Mapping[str, str] = field(default_factory=dict)

    def host(self, stated: str | None) -> str:
        with suppress(ValueError):
            if not self.listen and stated and ip_address(stated).is_loopback:
                return stated
        return self.listen or LOOPBACK


class Servers(ABC):
    """The simulated devices of one protocol. After `stop`, `start` serves what the field then holds."""

    @abstractmethod
    def start(self) -> None:
        """Raises `InputError` if a port cannot be had."""

    @abstractmethod
    def stop(self) -> None:
        """Also after a `start` that failed."""

    @abstractmethod
    def show(self, raws: Raws) -> None:
        """When it returns, a client can read them. It may be called before `start`."""

    @abstractmethod
    def described(self) -> Iterator[str]:
        """Where each device is served, in words."""
