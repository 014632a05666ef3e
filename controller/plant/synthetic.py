"""A synthetic series, for trying a plant out before there is data."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, model_validator

from stoker.controller.plant.values import Count, Mistake, Number, Section

Shape = Literal[
    "heat", "cooling", "electricity", "process", "price", "air", "irradiance", "wind", "water", "constant"
]


class Synthetic(Section):
    """Made-up values that follow the site's seasons, days and one shared weather."""

    shape: Shape | None = None
    """What it looks like; by default, what its use suggests. `process` follows working hours alone."""
    low: Number | None = None
    """It never falls below this. By default the range suits the plant."""
    high: Number | None = None
    """It never rises above this; the value of a `constant`."""
    seed: Count = 0
    """Series with the same seed share their weather."""

    @model_validator(mode="after")
    def _range_in_order(self) -> Self:
        if self.low is not None and self.high is not None and self.low > self.high:
            raise Mistake(f"is above high ({self.high:g})", "low")
        return self


def _spelled_out(value: object) -> object:
    if isinstance(value, bool):
        return {} if value else None
    return {"shape": value} if isinstance(value, str) else value


SyntheticSource = Annotated[
    Synthetic | None, BeforeValidator(_spelled_out, json_schema_input_type=bool | Shape | Synthetic)
]
