"""A network's temperature as the plant file gives it: a number, a series, or a heating curve."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from stoker.controller.plant.values import Mistake, Name, Number, Outlook, Profile, Section
from stoker.controller.timeline import Floats


class HeatingCurve(Section):
    """A temperature that follows the weather: linear between the values of `at`, and flat outside them."""

    series: Name
    """What it follows, usually the air temperature."""
    at: Annotated[tuple[Number, ...], Field(min_length=1)]
    """Values of that series, rising."""
    values: tuple[Number, ...]
    """°C at each of them."""

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if any(a >= b for a, b in pairwise(self.at)):
            raise Mistake("the values must rise", "at")
        if len(self.values) != len(self.at):
            cause = f"{len(self.values)} temperatures for {len(self.at)} values in 'at'"
            raise Mistake(f"lists of unequal length: {cause}", "values")
        return self

    def over(self, outlook: Outlook) -> Floats:
        return np.asarray(np.interp(outlook.series[self.series], self.at, self.values))


def _form(value: object) -> str:
    has_points = isinstance(value, Mapping) and ("at" in value or "values" in value)
    return "<curve>" if has_points or isinstance(value, HeatingCurve) else "<profile>"


Temperature = Annotated[
    Annotated[Profile, Tag("<profile>")] | Annotated[HeatingCurve, Tag("<curve>")], Discriminator(_form)
]
