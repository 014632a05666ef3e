"""What is paid or earned beyond the price of energy, and the totals that it depends on."""

import re
from collections.abc import Iterator, Mapping
from datetime import date
from functools import cached_property
from itertools import pairwise
from math import inf
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from stoker.controller.plant.quantities import Quantity, machines_of, split
from stoker.controller.plant.time_of_use import Rate
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import BillingPeriod
from stoker.controller.plant.values import (
    Amount,
    Mistake,
    Number,
    Outlook,
    Positive,
    Profile,
    Section,
    Varying,
)
from stoker.controller.series import Series
from stoker.controller.timeline import INSTANT, MINUTE, Floats, Timeline

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant

MOST_TIERS = 20
WHOLE_SITE = "site"  # in the bill, for an item that belongs to no single unit
QUARTER_HOUR = 15 * MINUTE
OUTPUT_METERS = ("output", "power", "exported", "self_used")


def _years_as_numbers(caps: Mapping[object, object]) -> dict[int, object]:
    if not caps or not all(re.fullmatch(r"[12]\d{3}", str(year)) for year in caps):
        raise ValueError("write a cap that changes as year: cap, such as {2025: 3500, 2026: 3300}")
    return {int(str(year)): cap for year, cap in caps.items()}


Cap = Annotated[
    Annotated[Positive, Tag("<one>")]
    | Annotated[dict[int, Positive], BeforeValidator(_years_as_numbers), Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, Mapping) else "<one>"),
]


def quarter_hours(timeline: Timeline) -> Floats:
    """The timeline's edges, and every quarter hour between them."""
    first = (timeline.start // QUARTER_HOUR + 1) * QUARTER_HOUR
    edges = np.union1d(timeline.edges, np.arange(first, timeline.end, QUARTER_HOUR))
    return edges[np.diff(edges, prepend=-inf) > INSTANT]


def by_quarter_hour(series: str) -> str:
    """The key, beside a series' step means, of its means between the edges of `quarter_hours`."""
    return f"\n{series}"  # no series can have this name


def judged_series(plant: "Plant") -> set[str]:
    """The market prices that tariffs judge by the quarter hour."""
    conditions = (tariff.condition for tariff in plant.tariffs.values())
    return {price.series for price in conditions if price and price.series}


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
    """A market price. In a quarter hour in which it is below 0, nothing is counted, paid or earned."""
    while_positive: Profile | None = None
    """The same, but a price of exactly 0 counts as negative too."""
    up_to: Cap | None = None
    """Only so much is counted in a period: a number, or year → the cap from that year on."""
    full_load_hours: Cap | None = None
    """The same cap, in hours at the machines' full output. It counts their kWh without the weights."""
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
        if self.unless_negative and self.while_positive:
            raise Mistake("takes only one of 'unless_negative' and 'while_positive'")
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

    @property
    def condition(self) -> Varying | None:
        """The market price that can suspend it."""
        return self.unless_negative or self.while_positive

    @cached_property
    def counted(self) -> dict[str, float]:
        """What counts toward its tiers or cap. A full-load hour is the same whatever each kWh earns."""
        is_output = all(weight > 0 and split(name)[1] in OUTPUT_METERS for name, weight in self.per.items())
        return dict.fromkeys(self.per, 1.0) if self.full_load_hours and is_output else self.per

    def cap(self, plant: "Plant", year: int | None = None) -> float:
        """Without a year, the highest of any. Before the first year that is listed, that year's."""
        stated = self.up_to or self.full_load_hours or inf
        caps = sorted(stated.items()) if isinstance(stated, dict) else [(0, stated)]
        reached = [cap for since, cap in caps if year is None or since <= year] or [caps[0][1]]
        cap = max(reached) if year is None else reached[-1]
        if self.full_load_hours is None:
            return cap
        ranges = (unit.setpoint_range() for unit in self._machines(plant).values())
        return cap * sum(span[1] for span in ranges if span)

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
        """`NAME/counts` is the share of each step that it applies in; `NAME/price` is below 0 for income."""
        yield f"{name}/counts", self.applies(outlook, outlook.timeline.edges)
        if price := self.pay or self.earn:
            yield f"{name}/price", price.over(outlook) * (1 if self.pay else -1)

    def applies(self, outlook: Outlook, edges: Floats) -> Floats:
        """The share of the time between each two `edges` in which its condition is met."""
        if (price := self.condition) is None:
            return np.ones(len(edges) - 1)
        quarters = outlook.series.get(by_quarter_hour(price.series or ""))
        if quarters is None:
            judged, values = outlook.timeline.edges, price.over(outlook)
        else:
            judged, values = quarter_hours(outlook.timeline), quarters * price.scale + price.offset
        met = (values > 0 if self.while_positive else values >= 0).astype(float)
        shares = Series(judged, met).mean_over(edges.clip(judged[0], judged[-1]))
        return np.where(np.isnan(shares), met[0], shares)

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
