"""How each kind of unit really behaves. A kind's physics is a subclass of `Device` in a module here."""

from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from stoker.controller.plant.units.base import Unit
from stoker.sim.device import Device


def _descendants(family: type[Device[Any]]) -> Iterator[type[Device[Any]]]:
    for device in family.__subclasses__():
        yield device
        yield from _descendants(device)


@cache
def physics_of(kind: type[Unit]) -> type[Device[Any]]:
    """The device written for `kind`, or else for its nearest family."""
    for module in iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    known = {device.kind: device for device in _descendants(Device) if "kind" in vars(device)}
    for family in kind.__mro__:
        if family in known:
            return known[family]
    raise NotImplementedError(f"no module in sim/physics simulates {kind.__name__}")
