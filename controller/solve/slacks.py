"""Shortfalls. They are made as small as can be first, and only then is money counted."""

from dataclasses import replace

import numpy as np

from stoker.controller.model.problem import Priority, Slack
from stoker.controller.model.program import Matrix, Program
from stoker.controller.plan import Shortfall
from stoker.controller.timeline import Floats, Timeline

FAR_ABOVE_ANY_PRICE = 100.0
NOTHING = 1e-7
WORTH_REPORTING = 1e-4  # kWh
SOONER_IS_SURER = 0.01  # of two equal shortfalls, the later is taken: by then things may have changed


class Slacks:
    """Minimises the shortfalls before the cost."""

    def __init__(self, slacks: list[Slack], timeline: Timeline, width: int) -> None:
        self._slacks, self._hours = slacks, timeline.hours
        self.priorities, self.kwh = np.zeros(width), np.zeros(width)
        urgency = 1 + SOONER_IS_SURER * np.linspace(1, 0, len(timeline))
        for slack in slacks:
            self.priorities[slack.variable.place] = slack.priority
            self.kwh[slack.variable.place] = urgency * (1 / len(timeline) if slack.is_level else self._hours)

    def forbidden(self, program: Program) -> Program:
        return replace(program, upper=np.where(self.priorities > 0, 0.0, program.upper))

    def minimised(self, program: Program) -> Program:
        return replace(program, cost=self.priorities * self.kwh, offset=0.0)

    def priced(self, program: Program, price: float) -> Program:
        return replace(program, cost=program.cost + price * self.kwh)

    def priced_by_priority(self, program: Program) -> Program:
        """For one linear program in which little is left to choose."""
        return replace(program, cost=program.cost + FAR_ABOVE_ANY_PRICE * self.priorities * self.kwh)

    def no_worse_than(self, program: Program, x: Floats) -> Program:
        """With the slacks of each priority, together, kept to what they are in `x`."""
        for priority in Priority:
            these = self.priorities == priority
            if x[these].max(initial=0) <= NOTHING:
                program = replace(program, upper=np.where(these, 0.0, program.upper))
                continue
            columns = np.flatnonzero(these)
            weights = self.kwh[columns] / self.kwh[columns].max()
            total = Matrix(np.zeros_like(columns), columns, weights, 1)
            program = program.with_rows(total, -np.inf, float(weights @ x[columns]) * (1 + 1e-10) + NOTHING)
        return program

    def shortfalls(self, x: Floats) -> tuple[Shortfall, ...]:
        amounts = ((slack, x[slack.variable.place]) for slack in self._slacks)
        kwh = (
            (slack, float(used.max() if slack.is_level else used @ self._hours)) for slack, used in amounts
        )
        return tuple(Shortfall(s.what, amount, s.cause) for s, amount in kwh if amount > WORTH_REPORTING)
