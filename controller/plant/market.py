"""What the site has agreed with a market about the power at its grid connection."""

from datetime import time
from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from stoker.controller.plant.time_of_use import AmountRate, Rate
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.values import (
    Amount,
    Duration,
    Fraction,
    Mistake,
    Name,
    Outlook,
    Section,
    format_duration,
)
from stoker.controller.plant.window import TimeOfDay
from stoker.controller.timeline import DAY, HOUR, MINUTE, Floats

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant

LONGEST_DAY = 25 * HOUR


class Declared(Section):
    """The exchange that the site is held to, as a mean over each step. Import is positive."""

    profile: Rate | None = None
    """kW, if it is declared by someone else."""
    publish_at: TimeOfDay | None = None
    """Instead of `profile`: the time of day at which Stoker declares tomorrow's from its plan."""
    tolerance: Amount = 0.0
    """kW either way that cost nothing."""
    tolerance_share: Fraction = 0.0
    """The same as a share of the declared power. The wider of the two holds."""
    penalty: AmountRate
    """Per kWh beyond the tolerance."""
    penalty_below: AmountRate | None = None
    """Per kWh of too little import or too much export, if that differs."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.profile is None) == (self.publish_at is None):
            raise Mistake("needs exactly one of 'profile' and 'publish_at'")
        return self

    def profiles(self, outlook: Outlook) -> dict[str, Floats]:
        """Always `penalty` and `penalty_below`; `profile` if the file gives one."""
        given = {key: value.over(outlook) for key, value in self.varying_keys()}
        return {"penalty_below": given["penalty"]} | given


class Flexibility(Section):
    """On which terms requests on `request/set` are accepted."""

    margin: Amount = 0.0
    """The least gain per kWh, after the cost of delivering."""
    notice: Duration = 0.0
    """The least time from a request to its window."""


class Market(Section):
    """Agreements about the power at one grid connection."""

    grid: Name
    """The connection."""
    declared: Declared | None = None
    """A profile to keep to."""
    requests: Flexibility | None = None
    """`{}` is enough to take requests for flexibility; without this key they are refused."""

    def check_within(self, plant: "Plant") -> None:
        if self.grid not in (grids := plant.of_kind(Grid)):
            raise Mistake(f"unknown grid {self.grid!r}", "grid", word=self.grid, choices=grids)
        if self.declared and (at := self.declared.publish_at) is not None:
            needed = _until_midnight(at) + LONGEST_DAY
            if plant.control.horizon < needed:
                cause = f"to see all of tomorrow then, control.horizon needs {format_duration(needed)}"
                raise Mistake(cause, "declared", "publish_at")


def _until_midnight(clock: time) -> float:
    return DAY - clock.hour * HOUR - clock.minute * MINUTE
