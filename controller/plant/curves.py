"""A converter's operating points."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from controller.plant.values import Amount, Fraction, Mistake, Name, Number, Outlook, Section
from controller.timeline import Floats

MOST_POINTS = 64

Flow = Annotated[
    Annotated[Amount, Tag("<number>")]
    | Annotated[tuple[Amount, ...], Field(min_length=1, max_length=MOST_POINTS), Tag("<list>")],
    Discriminator(lambda flow: "<list>" if isinstance(flow, list | tuple) else "<number>"),
]


class Correction(Section):
    """Multiplies a bus's points by a factor that follows a series: linear between, flat outside."""

    series: Name
    """What the machine depends on, such as air temperature or water head."""
    at: Annotated[tuple[Number, ...], Field(min_length=1)]
    """Values of the series, rising."""
    scale: dict[Name, tuple[Amount, ...]]
    """Bus → the factor at each of those values."""

    @model_validator(mode="after")
    def _one_factor_for_each_value(self) -> Self:
        if any(a >= b for a, b in pairwise(self.at)):
            raise Mistake("the values must rise", "at")
        for bus, factors in self.scale.items():
            if len(factors) != len(self.at):
                cause = f"lists of unequal length: {len(factors)} factors for {len(self.at)} values in 'at'"
                raise Mistake(cause, "scale", bus)
        return self

    def factors(self, outlook: Outlook) -> dict[str, Floats]:
        values = outlook.series[self.series]
        return {bus: np.interp(values, self.at, factors) for bus, factors in self.scale.items()}


@dataclass(frozen=True)
class Curve:
    """One mode's operating points, lowest load first, before any correction."""

    name: str
    flows: dict[str, tuple[float, ...]]  # kW into each bus; an input is negative
    output_bus: str
    outputs: tuple[float, ...]
    region: bool
    correction: Correction | None

    @property
    def starts_from_nothing(self) -> bool:
        return all(points[0] == 0 for points in self.flows.values()) and self.outputs[0] == 0

    def flows_at(self, output: float) -> dict[str, float]:
        """The flows along the points at an uncorrected output. For a region, one way of many to give it."""
        order = np.argsort(self.outputs, kind="stable")
        outputs = np.take(self.outputs, order)
        return {bus: float(np.interp(output, outputs, np.take(kw, order))) for bus, kw in self.flows.items()}


class Mode(Section):
    """One way that a machine can run."""

    inputs: dict[Name, Flow] = {}
    """Bus → kW drawn at each operating point, lowest load first; or one number, at full load."""
    outputs: dict[Name, Flow] = {}
    """Bus → kW given, likewise. Setpoints, ramps and `energy_cost` refer to the first."""
    min_load: Fraction = 0.0
    """When flows are single numbers, they scale together from this fraction to 1."""
    region: bool = False
    """Whether any mix of the points is allowed, and not only of two neighbours."""
    correction: Correction | None = None
    """Scales the points with the weather."""

    def flow_keys(self) -> Iterator[tuple[tuple[str, str], float | tuple[float, ...]]]:
        yield from ((("outputs", bus), flow) for bus, flow in self.outputs.items())
        yield from ((("inputs", bus), flow) for bus, flow in self.inputs.items())

    def check_points(self, *path: str) -> None:
        if not self.outputs:
            raise Mistake("needs 'outputs'", *path)
        (first_key, first), *others = self.flow_keys()
        for key, flow in others:
            if np.shape(flow) != np.shape(first):
                cause = f"{_described(flow)}, but {'.'.join(first_key)} has {_described(first)}"
                raise Mistake(f"lists of unequal length: {cause}", *path, *key)
        if isinstance(first, tuple) and self.min_load:
            raise Mistake(
                "goes with single numbers; in a list, the first point is the minimum", *path, "min_load"
            )
        if np.max(first) <= 0:
            raise Mistake("the first output must be above 0 at full load", *path, *first_key)
        if not self.region and any(a > b for a, b in pairwise(np.atleast_1d(first))):
            raise Mistake("list the points with the lowest load first", *path, *first_key)
        buses = self.inputs.keys() | self.outputs.keys()
        for bus in self.correction.scale.keys() - buses if self.correction else ():
            cause = f"{bus!r} is not among the inputs and outputs"
            raise Mistake(cause, *path, "correction", "scale", bus, word=bus, choices=buses)

    def curve(self, name: str) -> Curve:
        flows: dict[str, Floats] = {}
        for (side, bus), flow in self.flow_keys():
            flows[bus] = flows.get(bus, 0.0) + self._points(flow) * (1 if side == "outputs" else -1)
        output_bus, output = next(iter(self.outputs.items()))
        points = {bus: tuple(kw.tolist()) for bus, kw in flows.items()}
        return Curve(
            name, points, output_bus, tuple(self._points(output).tolist()), self.region, self.correction
        )

    def _points(self, flow: float | tuple[float, ...]) -> Floats:
        return np.array(flow) if isinstance(flow, tuple) else flow * np.unique([self.min_load, 1.0])


def _described(flow: float | tuple[float, ...]) -> str:
    return f"{len(flow)} points" if isinstance(flow, tuple) else "a single number"
