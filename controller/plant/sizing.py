"""The plant file's `sizing` section: what may be built, and what that costs."""

from collections.abc import Iterator
from functools import cached_property
from math import ceil
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import Source
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.values import (
    Amount,
    Count,
    Duration,
    Fraction,
    Mistake,
    Name,
    Period,
    Positive,
    Section,
)
from stoker.controller.timeline import DAY, HOUR

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant

MOST_SIZES = 1000
MOST_CHOICES = 40
STEPS_IN_A_RANGE = 20
COUNTED = ("built", "count", "turbines")
RATINGS = ("peak_power", "area", "turbines", "max_flow", "max_power")  # of any kind that has such a key

Years = Annotated[Positive, Field(ge=1, le=200)]


class Investment(Section):
    """What it costs to build a size above 0: fixed + price · size^exponent."""

    price: Amount = 0.0
    """The cost of size 1."""
    exponent: Annotated[Amount, Field(le=3)] = 1.0
    """Below 1, a larger unit is cheaper for its size."""
    fixed: Amount = 0.0
    """The cost that does not depend on size."""


class Choice(Section):
    """The sizes to choose from: a range or a catalogue."""

    least: Amount | None = Field(None, alias="from")
    """The smallest size of a range."""
    to: Amount | None = None
    """Its largest."""
    step: Positive | None = None
    """Between two sizes of the range; by default a twentieth of it, or 1 for a count."""
    sizes: Annotated[tuple[Amount, ...], Field(max_length=MOST_SIZES)] = ()
    """A catalogue, instead of a range."""
    optional: bool = False
    """Adds size 0: not building it."""
    investment: Investment | None = None
    """The cost as a power law of size. With a `count`, it is that of each machine."""
    prices: tuple[Amount, ...] = ()
    """The cost of each of `sizes`, instead of `investment`. What is already there costs 0."""
    lifetime: Years | None = None
    """Years, if not the section's."""
    upkeep: Fraction = 0.0
    """The share of the investment that is paid each year for insurance and fixed maintenance."""

    @model_validator(mode="after")
    def _one_way_each(self) -> Self:
        for key, value in (("from", self.least), ("to", self.to), ("step", self.step)):
            if self.sizes and value is not None:
                raise Mistake("belongs to a range, and cannot go with 'sizes'", key)
        if not self.sizes and (self.least is None or self.to is None):
            raise Mistake("needs either 'from' and 'to', or 'sizes'")
        if self._width < 0:
            raise Mistake("is below 'from'", "to")
        if self.step and self._width / self.step > MOST_SIZES:
            raise Mistake(f"gives more than the limit of {MOST_SIZES:,} sizes", "step")
        if len(set(self.sizes)) < len(self.sizes):
            raise Mistake("lists a size twice", "sizes")
        if self.prices and self.investment:
            raise Mistake("cannot go with 'investment'", "prices")
        if self.prices and len(self.prices) != len(self.sizes):
            cause = f"lists of unequal length: {len(self.prices)} prices for {len(self.sizes)} sizes"
            raise Mistake(cause, "prices")
        return self

    @property
    def _width(self) -> float:
        return (self.to or 0.0) - (self.least or 0.0)

    def offered(self, key: str) -> tuple[float, ...]:
        """Every size, rising. A range ends on `to`, whatever its step."""
        sizes = self.sizes or self._range(key in COUNTED)
        return tuple(sorted({*sizes, *[0.0] * self.optional}))

    def _range(self, counted: bool) -> tuple[float, ...]:
        usual = max(1, self._width // MOST_SIZES) if counted else self._width / STEPS_IN_A_RANGE
        least, step = self.least or 0.0, self.step or usual or 1.0
        sizes = (float(f"{least + n * step:.10g}") for n in range(ceil(self._width / step - 1e-9)))
        return (*sizes, self.to or 0.0)

    def cost(self, size: float) -> float | None:
        """None for a size that a priced catalogue lacks."""
        if size == 0:
            return 0.0
        if self.prices:
            return dict(zip(self.sizes, self.prices, strict=True)).get(size)
        law = self.investment or Investment()
        return float(law.fixed + law.price * size**law.exponent)


class Sizing(Section):
    """What `stoker size` chooses from. No other command reads it."""

    units: Annotated[dict[Name, Annotated[dict[Name, Choice], Field(min_length=1)]], Field(min_length=1)]
    """Unit → what is sized, such as `output`, `count`, `capacity` or `peak_power` → its sizes."""
    interest: Annotated[Amount, Field(lt=1)]
    """The real rate a year: 0.05 is 5 %."""
    lifetime: Years
    """Years over which an investment is paid off."""
    typical_days: Annotated[Count, Field(ge=1, le=366)] = 10
    """How many days stand for the year in the search. Peak days come on top."""
    candidates: Annotated[Count, Field(ge=10, le=100_000)] = 200
    """About how many designs the evolutionary search tries."""
    finalists: Annotated[Count, Field(ge=1, le=100)] = 4
    """How many of the best are run through the whole year."""
    price_change: Annotated[Fraction, Field(lt=1)] = 0.2
    """The share by which each price is raised and lowered for the sensitivity; 0 leaves that out."""
    step: Period = HOUR
    """The length of one step of operation."""
    lookahead: Duration = 12 * HOUR
    """How far each day's plan looks past that day. Unless it is given, a short span is one plan."""
    gap: Fraction = 0.002
    """Each day's plan is searched until it is proven this close to the best."""
    seed: Annotated[Count, Field(lt=2**32)] = 0
    """Another seed gives another search."""

    @model_validator(mode="after")
    def _days_can_be_planned(self) -> Self:
        if DAY % self.step or self.step < DAY / 288:
            raise Mistake("must divide a day, and be 5min or longer", "step")
        if self.lookahead > 7 * DAY:
            raise Mistake("is longer than the limit of 7d", "lookahead")
        if len(self.choices) > MOST_CHOICES:
            raise Mistake(f"has more than the limit of {MOST_CHOICES} things to size", "units")
        return self

    @cached_property
    def choices(self) -> dict[tuple[str, str], Choice]:
        """By unit and key."""
        return {(name, key): choice for name, keys in self.units.items() for key, choice in keys.items()}

    def check_within(self, plant: "Plant") -> None:
        for (name, key), choice in self.choices.items():
            if name not in plant.units:
                raise Mistake(f"unknown unit {name!r}", "units", name, word=name, choices=plant.units)
            if key not in (keys := list(size_keys(plant.units[name]))):
                raise Mistake(f"{key!r} is no size of this unit", "units", name, key, word=key, choices=keys)
            if key in COUNTED and any(size % 1 for size in choice.offered(key)):
                raise Mistake("takes whole numbers", "units", name, key)
            if key == "built" and max(choice.offered(key)) > 1:
                raise Mistake("takes 0 and 1", "units", name, key)


def size_keys(unit: Unit) -> Iterator[str]:
    """What can be sized in this unit."""
    if isinstance(unit, Converter):
        yield from ("output", "count")
    elif isinstance(unit, Store):
        yield from ("volume" if unit.vessel else "capacity", "max_charge", "max_discharge")
    elif isinstance(unit, Grid):
        yield from ("max_import", "max_export")
    elif isinstance(unit, Source):
        yield "scale"
    yield from (key for key in RATINGS if key in type(unit).model_fields)
    yield "built"
