"""One module for each kind of unit. A kind is a subclass of `Unit` with a literal `type`."""

from collections.abc import Iterator
from importlib import import_module
from pkgutil import iter_modules
from typing import get_args

from stoker.controller.plant.units.base import Unit


def _descendants(family: type[Unit]) -> Iterator[type[Unit]]:
    for kind in family.__subclasses__():
        yield kind
        yield from _descendants(kind)


def unit_kinds() -> dict[str, type[Unit]]:
    """Each value of `type` in a plant file, with its schema."""
    for module in iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    return {
        name: kind for kind in _descendants(Unit) for name in get_args(kind.model_fields["type"].annotation)
    }
