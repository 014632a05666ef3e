"""What is paid or earned beyond the price of energy, and the totals that it depends on."""

from collections.abc import Iterator
from datetime import date
from functools import cached_property
from itertools import pairwise
from math import inf
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from stoker.controller.plant.quantities import Quantity, machines_of, split
from stoker.controller.plant.time_of_use import Rate
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import BillingPeriod
from stoker.controller.plant.values import Amount, Mistake, Number, Outlook, Positive, Profile, Section
from stoker.controller.timeline import Floats

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant

MOST_TIERS = 20
WHOLE_SITE = "site"  # in the bill, for an item that belongs to no single unit


class Tier(Section):
    """A band of the period's total."""

    above: Amount = 0.0
    """The total at which it begins."""
    price: Number = 0.0
    """Paid for each further kWh; income is negative."""
    flat: Number | None = None
    """Once the total passes `above`, this sum replaces all that the lower tiers have charged."""


class Tariff(Section):
    """An item of the bill: a charge, a tax, a feed-in tariff, a bonus or a relief."""

    per: Quantity
    """What is metered: a quantity such as `engine.exported`, a list to add up, or quantity → weight."""
    pay: Rate | None = None
    """The price of each kWh, hour, start or kg."""
    earn: Rate | None = None
    """The same, as income."""
    tiers: Annotated[tuple[Tier, ...], Field(max_length=MOST_TIERS)] = ()
    """Instead of one price: prices by the period's total, lowest band first."""
    unless_negative: Profile | None = None
    """A market price. While it is below 0, nothing is counted, paid or earned."""
    up_to: Positive | None = None
    """Only so much is counted in a period."""
    full_load_hours: Positive | None = None
    """The same cap, in hours at the machines' full output."""
    period: BillingPeriod | None = None
    """After which tiers and caps begin again; by default a month for tiers and a year for caps."""
    expected: Amount | None = None
    """A period's usual total, from which the loop judges which tier or cap it will end in."""

    @model_validator(mode="after")
    def _has_one_price(self) -> Self:
        if sum(bool(price) for price in (self.pay, self.earn, self.tiers)) != 1:
            raise Mistake("needs exactly one of 'pay', 'earn' and 'tiers'")
        if sum(bool(limit) for limit in (self.tiers, self.up_to, self.full_load_hours)) > 1:
            raise Mistake("takes only one of 'tiers', 'up_to' and 'full_load_hours'")
        if self.tiers and self.tiers[0].above:
            raise Mistake(
                "the first tier begins at 0; give it the price 0 if it is free", "tiers", 0, "above"
            )
        if any(lower.above >= upper.above for lower, upper in pairwise(self.tiers)):
            raise Mistake("list the tiers with the lowest 'above' first", "tiers")
        return self

    def check_within(self, plant: "Plant") -> None:
        kinds = {type(unit) for unit in self._machines(plant).values()}
        if self.full_load_hours and kinds != {Converter}:
            raise Mistake("only converters have a full load; give the cap as 'up_to'", "full_load_hours")

    @property
    def counted_by(self) -> BillingPeriod:
        return self.period or ("month" if self.tiers else "year")

    def cap(self, plant: "Plant") -> float:
        if self.full_load_hours is None:
            return self.up_to or inf
        ranges = (unit.setpoint_range() for unit in self._machines(plant).values())
        return self.full_load_hours * sum(span[1] for span in ranges if span)

    def owner(self, plant: "Plant") -> str:
        """Whose item it is in the bill."""
        owners = {plant.entries.get(owner, owner) for owner, _ in map(split, self.per)}
        return (owners.pop() if len(owners) == 1 else "") or WHOLE_SITE

    @cached_property
    def tier_bases(self) -> tuple[float, ...]:
        """The money due just above the beginning of each tier."""
        bases = [self.tiers[0].flat or 0.0]
        for lower, tier in pairwise(self.tiers):
            reached = bases[-1] + lower.price * (tier.above - lower.above)
            bases.append(reached if tier.flat is None else tier.flat)
        return tuple(bases)

    def due(self, total: float) -> float:
        """By the tiers, for a period with this total."""
        for tier, base in zip(reversed(self.tiers), reversed(self.tier_bases), strict=True):
            if total > tier.above:
                return base + tier.price * (total - tier.above)
        return self.tiers[0].price * total

    def profiles(self, name: str, outlook: Outlook) -> Iterator[tuple[str, Floats]]:
        """`NAME/counts` is 1 or 0; `NAME/price` is negative for income."""
        steps, market = len(outlook.timeline), self.unless_negative
        yield f"{name}/counts", (market.over(outlook) >= 0).astype(float) if market else np.ones(steps)
        if price := self.pay or self.earn:
            yield f"{name}/price", price.over(outlook) * (1 if self.pay else -1)

    def _machines(self, plant: "Plant") -> dict[str, Unit]:
        owners = (owner for owner, _ in map(split, self.per) if owner)
        return {name: unit for owner in owners for name, unit in machines_of(plant, owner).items()}


class Totals(Section):
    """What has been counted before Stoker starts, by the name of a quantity or of a tariff."""

    as_of: date | None = None
    """The day of these readings. They are ignored once its month or year is over."""
    month: dict[str, Number] = {}
    """Name → its total in this calendar month."""
    year: dict[str, Number] = {}
    """Name → its total in this calendar year."""
