"""How often Stoker reads, plans and writes."""

from typing import Literal, Self

from pydantic import model_validator

from controller.plant.values import Fraction, Mistake, Period, Section
from controller.timeline import HOUR, MINUTE, Timeline

MOST_STEPS = 40_000


class Coarse(Section):
    """Longer steps far ahead, for a long horizon on a slow computer."""

    after: Period
    """How far ahead the long steps begin."""
    step: Period
    """Their length."""


class Control(Section):
    """The rhythm of the loop."""

    step: Period = 15 * MINUTE
    """The length of one step of a plan."""
    horizon: Period = 24 * HOUR
    """How far a plan looks ahead."""
    coarse: Coarse | None = None
    """Longer steps far ahead."""
    poll: Period = 5.0
    """How often points are read and written."""
    mode: Literal["auto", "shadow", "safe"] = "shadow"
    """`shadow` plans and writes nothing, and no command can lift it."""
    on_stop: Literal["safe", "hold"] = "safe"
    """Whether stopping the daemon writes the safe values or leaves the machines running."""
    solver: str = "highs"
    """The solver to plan with."""
    gap: Fraction = 0.001
    """A search stops when its plan is proven this close to the best."""
    time_limit: Period = MINUTE
    """The deadline for one plan."""

    @model_validator(mode="after")
    def _steps_fit(self) -> Self:
        if self.horizon < self.step:
            raise Mistake("the horizon is shorter than one step", "horizon")
        if self.horizon / self.step > MOST_STEPS:
            raise Mistake(f"the horizon has more than {MOST_STEPS:,} steps", "horizon")
        return self

    def timeline(self, now: float, zone: str) -> Timeline:
        """The steps that a plan made at `now` covers."""
        steps = Timeline.ahead(now, self.horizon, self.step, zone)
        return steps.coarsened(self.coarse.after, self.coarse.step) if self.coarse else steps
