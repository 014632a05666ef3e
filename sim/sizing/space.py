"""The designs to choose from, and what each costs to build."""

from collections.abc import Mapping, Sequence
from math import prod

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.sizing import RATINGS, Choice, Sizing
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.values import Varying

Design = tuple[float, ...]  # a size for each of the section's choices, in their order

DEFINING = ("built", "output", "count", "capacity", "volume", "scale", *RATINGS)  # at 0, there is no unit
MEASURES = {"capacity": "kWh", "volume": "m³", "area": "m²", "max_flow": "m³/s"}
PLAIN_NUMBERS = ("built", "count", "turbines", "scale")


def annuity(interest: float, years: float) -> float:
    """The share of an investment that, paid each year, repays it with interest."""
    return interest / (1 - (1 + interest) ** -years) if interest > 1e-9 else 1 / years


def measure(key: str) -> str:
    return "" if key in PLAIN_NUMBERS else MEASURES.get(key, "kW")


def filed_size(unit: Unit, key: str) -> float | None:
    """As the plant file has it. None for a limit that is absent or varies."""
    if key in ("built", "scale"):
        return 1.0
    if isinstance(unit, Converter) and key == "output":
        return max(unit.curves[0].outputs)
    size = getattr(unit.vessel if isinstance(unit, Store) and key == "volume" else unit, key)
    if isinstance(size, Varying):
        return size.offset if size.model_fields_set == {"offset"} else None
    return None if size is None else float(size)


def is_built(sizes: Mapping[str, float]) -> bool:
    return all(size > 0 for key, size in sizes.items() if key in DEFINING)


class Space:
    """The designs that a sizing study may choose from."""

    def __init__(self, plant: Plant, sizing: Sizing) -> None:
        self._plant, self._sizing = plant, sizing
        self.keys = list(sizing.choices)
        self.names = [f"{name}.{key}" for name, key in self.keys]
        self.offered = [choice.offered(key) for (_, key), choice in sizing.choices.items()]
        self.shape = tuple(map(len, self.offered))
        self.count = prod(self.shape)

    def at(self, places: Sequence[int]) -> Design:
        """All sizes of a unit that is not built are 0, so that equal plants are one design."""
        sizes = tuple(offered[place] for offered, place in zip(self.offered, places, strict=True))
        units = self.by_unit(sizes)
        return tuple(size * is_built(units[name]) for (name, _), size in zip(self.keys, sizes, strict=True))

    def __contains__(self, design: Design) -> bool:
        return all(size in offered for size, offered in zip(design, self.offered, strict=True))

    def as_filed(self) -> Design | None:
        """None unless the file gives every size, and each has a price."""
        filed = (filed_size(self._plant.units[name], key) for name, key in self.keys)
        design = tuple(size for size in filed if size is not None)
        priced = (choice.cost(size) is not None for choice, size in zip(self._choices, design, strict=False))
        return design if len(design) == len(self.keys) and all(priced) else None

    def by_unit(self, design: Design) -> dict[str, dict[str, float]]:
        units: dict[str, dict[str, float]] = {}
        for (name, key), size in zip(self.keys, design, strict=True):
            units.setdefault(name, {})[key] = size
        return units

    def named(self, values: Sequence[float]) -> dict[str, float]:
        return dict(zip(self.names, values, strict=True))

    def investments(self, design: Design) -> list[float]:
        units = self.by_unit(design)
        return [
            (choice.cost(units[name][key]) or 0.0) * self._machines(name, key, units[name])
            for (name, key), choice in self._sizing.choices.items()
        ]

    def investment(self, design: Design) -> float:
        return sum(self.investments(design))

    def annual_investment(self, design: Design) -> float:
        sizing, priced = self._sizing, zip(self._choices, self.investments(design), strict=True)
        return sum(cost * annuity(sizing.interest, c.lifetime or sizing.lifetime) for c, cost in priced)

    def upkeep(self, design: Design) -> float:
        priced = zip(self._choices, self.investments(design), strict=True)
        return sum(cost * choice.upkeep for choice, cost in priced)

    @property
    def _choices(self) -> list[Choice]:
        return list(self._sizing.choices.values())

    def _machines(self, name: str, key: str, sizes: Mapping[str, float]) -> float:
        """How often the price of this size is paid."""
        return sizes.get("count", len(self._plant.groups[name])) if key == "output" else 1.0
