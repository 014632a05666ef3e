"""The plant file's `learning` section: what Stoker may learn about its machines while it runs."""

from collections.abc import Collection
from typing import Annotated

from pydantic import Field

from stoker.controller.plant.values import Fraction, Mistake, Name, Period, Section
from stoker.controller.timeline import DAY


class Learning(Section):
    """How curves, capacities and losses are learned from the plant's meters."""

    enabled: bool = True
    """Whether plans use learned curves, capacities and losses. With `false` they use the file's."""
    frozen: tuple[Name, ...] = ()
    """Machines whose learned values are kept as they are."""
    memory: Annotated[Period, Field(ge=DAY, le=90 * DAY)] = 28 * DAY
    """How much of the past the values are fitted to. A reading's weight halves with each quarter of this."""
    max_change: Annotated[Fraction, Field(gt=0, le=0.5)] = 0.25
    """How far a learned flow may lie from the file's, as a share of it. A capacity may lie twice as far."""
    advise_above: Annotated[Fraction, Field(gt=0)] = 0.05
    """A flow or capacity that differs from the file's by more than this share raises an advisory."""

    def check_within(self, machines: Collection[str]) -> None:
        for place, name in enumerate(self.frozen):
            if name not in machines:
                raise Mistake(f"unknown machine {name!r}", "frozen", place, word=name, choices=machines)
