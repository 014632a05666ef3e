"""What the site has agreed with a market about the power at its grid connection."""

from collections.abc import Iterator, Mapping
from datetime import time
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from stoker.controller.plant.time_of_use import AmountRate, Rate, Tabled
from stoker.controller.plant.units.base import KeyPath, Profiles, Unit
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.values import (
    Amount,
    Duration,
    Fraction,
    Mistake,
    Name,
    Number,
    Outlook,
    Period,
    Profile,
    Section,
    Varying,
    format_duration,
)
from stoker.controller.plant.window import TimeOfDay
from stoker.controller.timeline import DAY, HOUR, MINUTE, Floats

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant

LONGEST_DAY = 25 * HOUR
MOST_RESERVES = 12
TRADER_SETPOINT, TRADER_ACTIVE = "trader_setpoint", "trader_active"  # points of the market's grid


def activation_point(reserve: str) -> str:
    """The key of the grid's point that carries a reserve's activation."""
    return f"activation_{reserve}"


def reserve_key(reserve: str, key: str) -> str:
    """The name of one of a reserve's values among the site's profiles."""
    return f"reserve/{reserve}/{key}"


def held_quantity(reserve: str) -> str:
    """The name under which the kW · h that were held ready are metered."""
    return f"{reserve}.held"


class Redeclaration(Section):
    """The terms on which a declared schedule may be changed."""

    lead: Duration
    """The least time from a new version to the first interval that it changes."""
    cost: Amount = 0.0
    """Per kWh changed: the trader's fee and the intraday spread."""
    ahead: Period | None = None
    """A version changes only this much time after the lead; by default all that is declared."""
    least_change: Amount = 1.0
    """kW. A smaller difference is left to the imbalance."""


class Imbalance(Section):
    """Settlement at a price that is published only after delivery."""

    price: Profile
    """Per kWh, of either sign. It is paid for importing more than declared, and earned for less."""
    instead_of: Rate | None = None
    """The energy price that it replaces for those kWh; by default the grid's `sell`, or else its `buy`."""


class Declared(Section):
    """The exchange that the site is held to, as a mean over each interval. Import is positive."""

    profile: Rate | None = None
    """kW, if it is declared by someone else."""
    publish_at: TimeOfDay | None = None
    """Instead of `profile`: the time of day at which Stoker declares tomorrow's from its plan."""
    gate: TimeOfDay | None = None
    """The time of day after which tomorrow can no longer be declared; by default midnight."""
    interval: Period | None = None
    """The market's settlement interval, such as 15min; by default `control.step`."""
    redeclare: Redeclaration | None = None
    """Lets Stoker declare again when that is cheaper than the imbalance."""
    tolerance: Amount = 0.0
    """kW either way that cost no penalty."""
    tolerance_share: Fraction = 0.0
    """The same as a share of the declared power. The wider of the two holds."""
    penalty: AmountRate
    """Per kWh beyond the tolerance. With `imbalance` it is what plans expect to lose, and is not billed."""
    penalty_below: AmountRate | None = None
    """Per kWh of too little import or too much export, if that differs."""
    imbalance: Imbalance | None = None
    """Settles every deviation at an imbalance price, instead of the penalty."""

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if (self.profile is None) == (self.publish_at is None):
            raise Mistake("needs exactly one of 'profile' and 'publish_at'")
        for key in ("gate", "redeclare"):
            if getattr(self, key) is not None and self.publish_at is None:
                raise Mistake("needs 'publish_at': Stoker cannot change what someone else declares", key)
        if self.gate is not None and self.publish_at is not None and self.gate <= self.publish_at:
            raise Mistake("must be later than 'publish_at'", "gate")
        return self

    def check_within(self, plant: "Plant") -> None:
        step, interval = plant.control.step, self.interval
        if interval and (interval < MINUTE or HOUR % interval or (step % interval and interval % step)):
            cause = "must be at least 1min, divide an hour, and divide control.step or be a multiple of it"
            raise Mistake(cause, "declared", "interval")
        if self.redeclare and self.redeclare.ahead and self.redeclare.ahead < max(step, interval or step):
            raise Mistake("must be at least one step and one interval", "declared", "redeclare", "ahead")
        if self.publish_at is not None:
            needed = _until_midnight(self.publish_at) + LONGEST_DAY
            if plant.control.horizon < needed:
                cause = f"to see all of tomorrow then, control.horizon needs {format_duration(needed)}"
                raise Mistake(cause, "declared", "publish_at")
        if self.imbalance and (name := self.imbalance.price.series) and name in plant.series_names:
            cause = f"{name!r} is known only after delivery, so no other key may use it"
            raise Mistake(cause, "declared", "imbalance", "price")

    def profiles(self, outlook: Outlook, energy_price: Floats | None = None) -> dict[str, Floats]:
        """Always `penalty` and `penalty_below`; `profile` and `energy_price` where they apply."""
        given = {key: value.over(outlook) for key, value in self.varying_keys()}
        if self.imbalance and energy_price is not None:
            stated = self.imbalance.instead_of
            given["energy_price"] = stated.over(outlook) if stated else energy_price
        return {"penalty_below": given["penalty"]} | given


class Flexibility(Section):
    """On which terms requests on `request/set` are accepted."""

    margin: Amount = 0.0
    """The least gain per kWh, after the cost of delivering."""
    notice: Duration = 0.0
    """The least time from a request to its window."""
    partial: bool = False
    """Whether Stoker may accept fewer kW than were asked for."""
    penalty: Amount | None = None
    """Per kWh accepted and not delivered. With it, Stoker may accept more than it can deliver."""


class Reserve(Section):
    """Balancing capacity that the site has sold."""

    direction: Literal["up", "down"]
    """`up` is less import or more export; `down` is the reverse."""
    kw: AmountRate
    """The promise. Where a series has no value, nothing is promised."""
    price: Rate = Tabled()
    """Earned per kW and hour that it is held."""
    sustain: Duration = 15 * MINUTE
    """How long the plant must be able to deliver all of it."""
    response: Period = 15 * MINUTE
    """The time in which it must be reached. This limits what ramps and starts can add."""
    energy_price: Rate = Tabled()
    """Earned per kWh delivered in a call-off, on top of the grid's `buy` and `sell`."""
    penalty: Amount = 0.0
    """Per kWh called and not delivered."""
    timeout: Duration = 2 * MINUTE
    """A call-off ends when its point has given no valid value for this long."""
    block: Period = 4 * HOUR
    """The length of the blocks in which it is offered, from local midnight."""

    @field_validator("block")
    @classmethod
    def _fits_a_day(cls, seconds: float) -> float:
        if seconds < 15 * MINUTE or DAY % seconds:
            raise ValueError("must be at least 15min, and divide a day")
        return seconds

    @property
    def sign(self) -> int:
        """Of the change in export."""
        return 1 if self.direction == "up" else -1


class TraderControl(Section):
    """The terms on which a trader sets the exchange directly, on the grid's point `trader_setpoint`."""

    energy_price: Number = 0.0
    """Earned per kWh by which the exchange is moved, on top of the grid's `buy` and `sell`."""
    penalty: Amount = 0.0
    """Per kWh asked for and not delivered."""
    timeout: Duration = 2 * MINUTE
    """The setpoint ends when its point has given no valid value for this long."""


class Market(Section):
    """Agreements about the power at one grid connection."""

    grid: Name
    """The connection."""
    declared: Declared | None = None
    """A schedule to keep to."""
    requests: Flexibility | None = None
    """`{}` is enough to take requests for flexibility; without this key they are refused."""
    reserves: Annotated[dict[Name, Reserve], Field(max_length=MOST_RESERVES)] = {}
    """Name → capacity that is held ready, and is called on the grid's point `activation_NAME`."""
    trader: TraderControl | None = None
    """`{}` is enough to follow a trader's setpoint."""

    def check_within(self, plant: "Plant") -> None:
        if self.grid not in (grids := plant.of_kind(Grid)):
            raise Mistake(f"unknown grid {self.grid!r}", "grid", word=self.grid, choices=grids)
        if self.declared:
            self.declared.check_within(plant)
        for name in self.reserves:
            if "." in name:
                raise Mistake("a reserve's name has no '.', since it is part of a point's", "reserves", name)

    def interval(self, step: float) -> float:
        """The length of a settlement interval, where a plan's steps last `step`."""
        return (self.declared and self.declared.interval) or step

    @property
    def points(self) -> tuple[str, ...]:
        """The keys of the points that the grid gains."""
        return (*map(activation_point, self.reserves), *(TRADER_SETPOINT, TRADER_ACTIVE) * bool(self.trader))

    def connected(self, name: str, unit: Unit) -> Unit:
        """The unit, with the market's points if it is the market's grid."""
        return unit.with_points(self.points) if name == self.grid and isinstance(unit, Grid) else unit

    @property
    def imbalance_series(self) -> str | None:
        """It is kept out of the plant's `series_names`, so that no plan can see it."""
        return self.declared.imbalance.price.series if self.declared and self.declared.imbalance else None

    @property
    def promise_series(self) -> set[str]:
        """The series that say what was sold. They are never estimated: no value means no promise."""
        return {reserve.kw.series for reserve in self.reserves.values() if reserve.kw.series}

    def site_keys(self) -> Iterator[tuple[KeyPath, Varying]]:
        """The values that vary in time and that plans need."""
        if declared := self.declared:
            yield from ((("market", "declared", key), value) for key, value in declared.varying_keys())
            if declared.imbalance and declared.imbalance.instead_of:
                yield ("market", "declared", "imbalance", "instead_of"), declared.imbalance.instead_of
        for name, reserve in self.reserves.items():
            yield from ((("market", "reserves", name, key), value) for key, value in reserve.varying_keys())

    def profiles(self, plant: "Plant", outlook: Outlook, units: Mapping[str, Profiles]) -> dict[str, Floats]:
        """The market's part of the site's profiles. `units` are the machines'."""
        profiles = {}
        if self.declared:
            exports = plant.of_kind(Grid)[self.grid].sell is not None
            profiles = self.declared.profiles(outlook, units[self.grid]["sell" if exports else "buy"])
        for name, reserve in self.reserves.items():
            profiles |= {reserve_key(name, key): rate.over(outlook) for key, rate in reserve.varying_keys()}
            profiles[reserve_key(name, "kw")] = np.maximum(profiles[reserve_key(name, "kw")], 0.0)
        return profiles


def _until_midnight(clock: time) -> float:
    return DAY - clock.hour * HOUR - clock.minute * MINUTE
