"""What a unit is told to do, once the guard has had its say."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any

ANYTHING = (-inf, inf)
NOTHING_ELSE = (inf, -inf)


@dataclass(slots=True)
class Order:
    """The dispatcher's order for one unit."""

    run: bool | None = None
    setpoint: float | None = None
    mode: int = 0
    flows: Mapping[str, float] = field(default_factory=dict)  # kW into each bus that are expected of it
    need: float = 0.0  # a converter's setpoint without headroom
    tolerates: tuple[float, float] = ANYTHING  # an older setpoint outside this is replaced at once

    def value(self, key: str) -> float | None:
        """For the written point of that key."""
        if key == "setpoint":
            return self.setpoint
        if key == "run":
            return None if self.run is None else float(self.run)
        if key == "mode":
            return float(self.mode)
        return abs(self.flows.get(key.removeprefix("setpoint_"), 0.0)) if self.run else 0.0

    def as_json(self) -> dict[str, Any]:
        return {"run": self.run, "setpoint": None if self.setpoint is None else round(self.setpoint, 3) + 0.0}
