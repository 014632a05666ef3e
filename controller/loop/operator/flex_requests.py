"""A request for flexibility."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FlexRequest:
    """`kw` less import from `start` to `end`, or more if it is negative, for `price` per kWh."""

    kw: float
    start: float
    end: float
    price: float
