"""How often Stoker reads, plans and writes."""

from typing import Literal, Self

from pydantic import model_validator

from stoker.controller.plant.values import Count, Duration, Fraction, Mistake, Period, Section
from stoker.controller.timeline import HOUR, MINUTE, Timeline

MOST_STEPS = 40_000
SHORT_STEP, MOST_SHORT_STEPS = (
    5 * MINUTE,
    3_000,
)  # each minimum time spans many short steps, so memory grows fast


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
    headroom: Fraction = 0.0
    """For boilers and chillers whose thermostats cannot exceed the setpoint: when no store could cover a
    swing, they are allowed this share of the load more than is needed, such as 0.25."""
    carry_soc: Duration = HOUR
    """How long the model carries on a store's level after its reading is lost."""
    start_timeout: Period = 5 * MINUTE
    """How long a machine may take to start, beyond its own `delay`, or to stop."""
    follow_timeout: Period = 10 * MINUTE
    """How long a machine's output may stand still away from its setpoint."""
    retry_after: Duration = 15 * MINUTE
    """The rest after a failure that the machine did not report on its `fault` point."""
    retries: Count = 2
    """How often a failed machine is tried again, before it is left off until an operator resets it."""

    @model_validator(mode="after")
    def _steps_fit(self) -> Self:
        if self.horizon < self.step:
            raise Mistake("the horizon is shorter than one step", "horizon")
        if self.horizon / self.step > MOST_STEPS:
            raise Mistake(f"the horizon has more than {MOST_STEPS:,} steps", "horizon")
        fine = min(self.coarse.after, self.horizon) if self.coarse else self.horizon
        if self.step < SHORT_STEP and fine / self.step > MOST_SHORT_STEPS:
            raise Mistake(
                f"gives a plan {fine / self.step:,.0f} steps, and at most {MOST_SHORT_STEPS:,} this "
                "short can "
                "be solved; lengthen it, shorten the horizon, or set `coarse`",
                "step",
            )
        return self

    @property
    def patience(self) -> float:
        """How long the machines stay as they are while a plan is on its way."""
        return min(max(min(self.time_limit, self.step / 10), 2 * self.poll), self.step / 2)

    def timeline(self, now: float, zone: str) -> Timeline:
        """The steps that a plan made at `now` covers."""
        steps = Timeline.ahead(now, self.horizon, self.step, zone)
        return steps.coarsened(self.coarse.after, self.coarse.step) if self.coarse else steps
