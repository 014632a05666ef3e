"""A converter's operating points."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, time
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from stoker.controller.plant.time_of_use import Band, DayOfTheYear
from stoker.controller.plant.values import Amount, Fraction, Mistake, Name, Number, Outlook, Section
from stoker.controller.timeline import Floats

MOST_POINTS = 64
FINE_POINTS = 2001  # at which a polynomial is compared with its straight pieces


class Polynomial(Section):
    """A flow that is a polynomial of the first output."""

    polynomial: Annotated[tuple[Number, ...], Field(min_length=1, max_length=8)]
    """c₀, c₁, c₂…: the flow is c₀ + c₁·P + c₂·P² + … kW at an output of P kW."""


def _form(flow: object) -> str:
    if isinstance(flow, dict | Polynomial):
        return "<polynomial>"
    return "<list>" if isinstance(flow, list | tuple) else "<number>"


Flow = Annotated[
    Annotated[Amount, Tag("<number>")]
    | Annotated[tuple[Amount, ...], Field(min_length=1, max_length=MOST_POINTS), Tag("<list>")]
    | Annotated[Polynomial, Tag("<polynomial>")],
    Discriminator(_form),
]


def _row_by_row(factors: object) -> object:
    if not (isinstance(factors, list | tuple) and any(isinstance(row, list | tuple) for row in factors)):
        return factors
    if len({len(row) if isinstance(row, list | tuple) else None for row in factors}) > 1:
        raise ValueError("the rows are of unequal length")
    return [factor for row in factors for factor in row]


FactorTable = Annotated[
    tuple[Amount, ...], BeforeValidator(_row_by_row, json_schema_input_type=list[Amount] | list[list[Amount]])
]


class Factors(Section):
    """Multiplies a bus's points by a factor: linear between the values of `at`, and flat outside them."""

    at: Annotated[tuple[Number, ...], Field(min_length=1)]
    """Values, rising."""
    scale: dict[Name, tuple[Amount, ...]]
    """Bus → the factor at each of those values."""

    @model_validator(mode="after")
    def _one_factor_for_each_value(self) -> Self:
        if any(a >= b for a, b in pairwise(self.at)):
            raise Mistake("the values must rise", "at")
        for bus, factors in self.scale.items():
            if len(factors) != self._row_count * len(self.at):
                cause = f"lists of unequal length: {len(factors)} factors for {len(self.at)} values in 'at'"
                rows = f" in each of {self._row_count} rows" if self._row_count > 1 else ""
                raise Mistake(cause + rows, "scale", bus)
        return self

    @property
    def _row_count(self) -> int:
        return 1

    def factors_at(self, values: ArrayLike) -> dict[str, Floats]:
        places = np.asarray(values, dtype=float)
        return {bus: np.asarray(np.interp(places, self.at, factors)) for bus, factors in self.scale.items()}


class Rows(Section):
    """The second axis of a table of factors."""

    series: Name
    """What else the machine depends on, such as `heat.flow_temperature`."""
    at: Annotated[tuple[Number, ...], Field(min_length=2)]
    """Its values, rising: one for each row."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if any(a >= b for a, b in pairwise(self.at)):
            raise Mistake("the values must rise", "at")
        return self


class Correction(Factors):
    """Factors that follow a series, or two at once."""

    series: Name
    """What the machine depends on, such as air temperature, water head or `heat.flow_temperature`."""
    rows: Rows | None = None
    """A second series. Each bus of `scale` then has a row of factors for each of its values."""
    scale: dict[Name, FactorTable]
    """Bus → the factor at each value of `at`; with `rows`, a list of such rows."""

    @property
    def _row_count(self) -> int:
        return len(self.rows.at) if self.rows else 1

    def series_keys(self) -> Iterator[tuple[tuple[str, ...], str]]:
        yield ("series",), self.series
        if self.rows:
            yield ("rows", "series"), self.rows.series

    def factors(self, outlook: Outlook) -> dict[str, Floats]:
        """Bilinear between the rows."""
        values = outlook.series[self.series]
        if self.rows is None:
            return self.factors_at(values)
        second = outlook.series[self.rows.series]
        weights = np.array([np.interp(second, self.rows.at, row) for row in np.eye(self._row_count)])
        tables = {bus: np.reshape(factors, (self._row_count, -1)) for bus, factors in self.scale.items()}
        return {
            bus: (weights * [np.interp(values, self.at, row) for row in table]).sum(axis=0)
            for bus, table in tables.items()
        }


class SeasonalCorrection(Correction):
    """A mode's correction, if it has one, with every factor 0 outside the mode's season."""

    season: Band
    weather: Correction | None

    def factors(self, outlook: Outlook) -> dict[str, Floats]:
        days, places = np.unique(outlook.timeline.days, return_inverse=True)
        holds = [self.season.holds(date.fromordinal(day), "", time(0)) for day in days.tolist()]
        in_season = np.array(holds, dtype=float)[places]
        by_weather = self.weather.factors(outlook) if self.weather else {}
        return {bus: in_season * by_weather.get(bus, 1.0) for bus in self.scale}


class StoreCorrection(Factors):
    """Factors that follow a tank: `at` is in °C for one with a `vessel`, and otherwise its level."""

    store: Name
    """The tank whose temperature bears on the machine's efficiency."""


@dataclass(frozen=True)
class Curve:
    """One mode's operating points, lowest load first, before any correction."""

    name: str
    flows: dict[str, tuple[float, ...]]  # kW into each bus; an input is negative
    output_bus: str
    outputs: tuple[float, ...]
    region: bool
    correction: Correction | None
    store_correction: StoreCorrection | None = None
    polynomials: dict[str, tuple[float, ...]] = field(default_factory=dict)  # the exact `flows`, by output
    error: float = 0.0  # the most kW by which the points miss the polynomials

    @property
    def is_linear(self) -> bool:
        return not (self.polynomials or self.store_correction)

    @property
    def is_seasonal(self) -> bool:
        return isinstance(self.correction, SeasonalCorrection)

    @property
    def starts_from_nothing(self) -> bool:
        return all(points[0] == 0 for points in self.flows.values()) and self.outputs[0] == 0


class Mode(Section):
    """One way that a machine can run."""

    inputs: dict[Name, Flow] = {}
    """Bus → kW drawn at each operating point, lowest load first, or at full load, or as a polynomial."""
    outputs: dict[Name, Flow] = {}
    """Bus → kW given, likewise. Setpoints, ramps and `energy_cost` refer to the first."""
    min_load: Fraction = 0.0
    """When flows are single numbers, they scale together from this fraction to 1."""
    region: bool = False
    """Whether any mix of the points is allowed, and not only of two neighbours."""
    correction: Correction | None = None
    """Scales the points with the weather."""
    season: tuple[DayOfTheYear, DayOfTheYear] | None = None
    """The first and the last day on which it can run this way, such as [10-15, 04-15]; by default all."""
    store_correction: StoreCorrection | None = None
    """Scales every flow but the first output with a tank's temperature."""
    curve_error: Annotated[Fraction, Field(gt=0)] = 0.002
    """Polynomials are cut into straight pieces that miss them by at most this share of their largest flow."""

    def flow_keys(self) -> Iterator[tuple[tuple[str, str], Flow]]:
        yield from ((("outputs", bus), flow) for bus, flow in self.outputs.items())
        yield from ((("inputs", bus), flow) for bus, flow in self.inputs.items())

    def check_points(self, *path: str) -> None:
        if not self.outputs:
            raise Mistake("needs 'outputs'", *path)
        (first_key, first), *others = self.flow_keys()
        if isinstance(first, Polynomial):
            raise Mistake(
                "the first output is what polynomials are of; give it as a number", *path, *first_key
            )
        for key, flow in others:
            if _described(flow) != _described(first):
                cause = f"{_described(flow)}, but {'.'.join(first_key)} has {_described(first)}"
                raise Mistake(f"lists of unequal length: {cause}", *path, *key)
        if isinstance(first, tuple) and self.min_load:
            cause = "goes with single numbers; in a list, the first point is the minimum"
            raise Mistake(cause, *path, "min_load")
        if np.max(first) <= 0:
            raise Mistake("the first output must be above 0 at full load", *path, *first_key)
        if not self.region and any(a > b for a, b in pairwise(np.atleast_1d(first))):
            raise Mistake("list the points with the lowest load first", *path, *first_key)
        self._check_corrections(path)
        self._check_polynomials(path)

    def _check_corrections(self, path: tuple[str, ...]) -> None:
        buses = self.inputs.keys() | self.outputs.keys()
        for key, factors in (("correction", self.correction), ("store_correction", self.store_correction)):
            for bus in factors.scale.keys() - buses if factors else ():
                cause = f"{bus!r} is not among the inputs and outputs"
                raise Mistake(cause, *path, key, "scale", bus, word=bus, choices=buses)
        if self.store_correction and (bus := self._output_bus) in self.store_correction.scale:
            raise Mistake(
                "cannot scale the first output; scale the inputs", *path, "store_correction", "scale", bus
            )

    def _check_polynomials(self, path: tuple[str, ...]) -> None:
        for key, flow in self.flow_keys():
            if isinstance(flow, Polynomial):
                if self.region:
                    raise Mistake("a region is made of points, not of polynomials", *path, *key)
                if polynomial.polyval(self._loads(FINE_POINTS), flow.polynomial).min() < -1e-9:
                    raise Mistake("falls below 0 between the minimum load and full load", *path, *key)
                if self._straight_pieces() is None:
                    raise Mistake(f"would take more than {MOST_POINTS} points", *path, "curve_error")

    def curve(self, name: str) -> Curve:
        pieces = self._straight_pieces()
        count, error = pieces or (2, 0.0)
        first = self.outputs[self._output_bus]
        outputs = np.array(first) if isinstance(first, tuple) else self._loads(count)
        flows: dict[str, Floats] = {}
        for (side, bus), flow in self.flow_keys():
            kw = (
                np.array(flow)
                if isinstance(flow, tuple)
                else polynomial.polyval(outputs, self._coefficients(flow))
            )
            flows[bus] = np.asarray(flows.get(bus, 0.0) + kw * _sign(side), dtype=float)
        return Curve(
            name=name,
            flows={bus: tuple(kw.tolist()) for bus, kw in flows.items()},
            output_bus=self._output_bus,
            outputs=tuple(outputs.tolist()),
            region=self.region,
            correction=self._correction_in_season(flows),
            store_correction=self.store_correction,
            polynomials=self._polynomials(),
            error=error,
        )

    def _correction_in_season(self, buses: Iterable[str]) -> Correction | None:
        if self.season is None:
            return self.correction
        weather = self.correction
        return SeasonalCorrection.model_construct(
            series=weather.series if weather else "",
            at=weather.at if weather else (0.0,),
            scale=dict.fromkeys(buses, (1.0,)) | (weather.scale if weather else {}),
            season=Band(value=1.0, season=self.season),
            weather=weather,
        )

    @property
    def _output_bus(self) -> str:
        return next(iter(self.outputs))

    @property
    def _full_load(self) -> float:
        return float(np.max(np.array(self.outputs[self._output_bus])))

    def _loads(self, count: int) -> Floats:
        return self._full_load * np.unique(np.linspace(self.min_load, 1.0, count))

    def _coefficients(self, flow: float | Polynomial) -> tuple[float, ...]:
        return flow.polynomial if isinstance(flow, Polynomial) else (0.0, flow / self._full_load)

    def _polynomials(self) -> dict[str, tuple[float, ...]]:
        """The net flow into each bus that has a polynomial."""
        curved = {bus: (0.0,) for (_, bus), flow in self.flow_keys() if isinstance(flow, Polynomial)}
        sums: dict[str, tuple[float, ...]] = dict(curved)
        for (side, bus), flow in self.flow_keys():
            if bus in curved and not isinstance(flow, tuple):
                sums[bus] = tuple(
                    polynomial.polyadd(sums[bus], np.multiply(self._coefficients(flow), _sign(side))).tolist()
                )
        return sums

    def _straight_pieces(self) -> tuple[int, float] | None:
        """The fewest evenly spaced points that keep to `curve_error`, and the kW by which they miss."""
        if not (exact := list(self._polynomials().values())):
            return None
        fine = self._loads(FINE_POINTS)
        truth = np.array([polynomial.polyval(fine, each) for each in exact])
        for count in range(2, MOST_POINTS + 1):
            loads = self._loads(count)
            straight = np.array([np.interp(fine, loads, polynomial.polyval(loads, each)) for each in exact])
            missed = np.abs(straight - truth).max(axis=1)
            if (missed <= self.curve_error * np.abs(truth).max(axis=1) + 1e-9).all():
                return count, float(missed.max())
        return None


def _sign(side: str) -> int:
    return 1 if side == "outputs" else -1


def _described(flow: Flow) -> str:
    return f"{len(flow)} points" if isinstance(flow, tuple) else "a single number"
