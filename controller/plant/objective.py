"""What a plan minimises, if not money alone."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from stoker.controller.plant.units.base import Profiles
from stoker.controller.plant.values import Amount, Mistake, Positive, Section

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant

LEAST_WEIGHT_OF_COST = 1e-3  # of two plans with the same footprint, the cheaper is taken


class Reference(Section):
    """Totals of one and the same time, such as last year, by which each aim is divided."""

    cost: Positive
    """Money."""
    primary_energy: Positive | None = None
    """kWh."""
    co2: Positive | None = None
    """kg."""


class Objective(Section):
    """Plans minimise the weighted sum of these aims. The bill stays money."""

    cost: Amount = 1.0
    """The weight of money."""
    primary_energy: Amount = 0.0
    """The weight of primary energy."""
    co2: Amount = 0.0
    """The weight of CO2."""
    reference: Reference | None = None
    """By default, one kWh bought from each grid and supply that has the factor."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not (self.cost or self.footprints):
            raise Mistake("at least one weight must be above 0")
        for aim in self.footprints:
            if self.reference and getattr(self.reference, aim) is None:
                raise Mistake(f"needs the key {aim!r}, which has a weight", "reference")
        return self

    @property
    def footprints(self) -> dict[str, float]:
        """The weights of the aims besides money, as shares of all weights."""
        weights = {"primary_energy": self.primary_energy, "co2": self.co2}
        return {
            aim: weight / (self.cost + sum(weights.values())) for aim, weight in weights.items() if weight
        }

    @property
    def money(self) -> float:
        return max(1 - sum(self.footprints.values()), LEAST_WEIGHT_OF_COST)

    def price_of(self, aim: str, plant: "Plant", profiles: Mapping[str, Profiles]) -> float:
        """What a kg or a kWh of this aim adds to the objective."""
        if self.reference:
            return float(self.footprints[aim] * self.reference.cost / getattr(self.reference, aim))
        grids = [profiles[name] for name in plant.machines if aim in profiles[name]]
        money, footprint = (sum(float(abs(grid[key]).mean()) for grid in grids) for key in ("buy", aim))
        return self.footprints[aim] * (money / footprint if money and footprint else 1.0)
