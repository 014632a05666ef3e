"""Rules on a calendar year's totals. Each comes down to conditions that are linear in metered quantities."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_validator

from stoker.controller.plant.quantities import Quantity, split, weighted
from stoker.controller.plant.tariffs import Tariff
from stoker.controller.plant.units.base import KeyPath
from stoker.controller.plant.values import (
    Amount,
    Count,
    Efficiency,
    Fraction,
    Mistake,
    Name,
    Positive,
    Section,
)

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant

MOST_RULES = 20
ROUNDING = 1e-7

# The keys of a plan's guidance. `model/yearly.py` says what each does.
PRICE, ALLOWANCE, TARGET, EXCESS = "price/{}", "allowance/{}", "target/{}", "excess/{}"  # by condition
LOST = "lost/{}"  # by rule
FINAL, DEVIATION = "final/{}", "deviation/{}"  # by entry of `units`

Amounts = Mapping[str, float]  # by quantity


@dataclass(frozen=True, eq=False)
class Condition:
    """Σ weight · total ≤ limit, at the end of the year."""

    rule: str
    what: str
    weights: Amounts
    limit: float = 0.0

    @property
    def name(self) -> str:
        return f"{self.rule}/{self.what}"

    @property
    def only_grows(self) -> bool:
        """What has been used cannot be won back."""
        return all(weight >= 0 for weight in self.weights.values())

    @property
    def counts_starts(self) -> bool:
        return all(split(name)[1] == "starts" for name in self.weights)

    def use(self, amounts: Mapping[str, Any]) -> Any:
        return weighted(self.weights, {name: amounts.get(name, 0.0) for name in self.weights})

    def room(self, amounts: Amounts) -> float:
        return float(self.limit - self.use(amounts))

    def allowance(self, amounts: Amounts) -> float:
        """What the rest of the year may use. An overspent budget cannot be asked to win anything back."""
        return max(self.room(amounts), 0.0) if self.only_grows else self.room(amounts)

    def size(self, amounts: Amounts) -> float:
        """Of the side that has to stay small."""
        return sum(max(weight * amounts.get(name, 0.0), 0.0) for name, weight in self.weights.items())

    def measured_size(self, amounts: Amounts) -> float:
        """The part of that which a meter could get wrong. Starts are counted, not measured."""
        return self.size({name: total for name, total in amounts.items() if split(name)[1] != "starts"})

    def holds(self, amounts: Amounts) -> bool:
        return self.room(amounts) >= -ROUNDING * (1 + self.size(amounts))


class Rule(Section):
    """Something that a year's totals must meet."""

    earns: tuple[Name, ...] = ()
    """Entries of `tariffs` whose income of the year is forfeited if the rule is missed."""

    def conditions(self, name: str) -> Iterator[Condition]:
        raise NotImplementedError

    def figures(self, amounts: Amounts) -> dict[str, float | None]:
        """What an operator would read off these totals, by the `what` of each condition."""
        raise NotImplementedError

    def limits(self) -> dict[str, float | None]:
        raise NotImplementedError

    def credits(self, name: str) -> tuple[str, ...]:
        """The tariffs that depend on it."""
        return self.earns


class Budget(Rule):
    """A limit on a year's running hours, starts, fuel, CO2 or any other quantity."""

    per: Quantity
    """What is counted: a quantity such as `engine.hours` or `co2`, a list to add up, or quantity → weight."""
    at_most: Amount
    """The year's limit, in hours, starts, kWh or kg."""

    def conditions(self, name: str) -> Iterator[Condition]:
        yield Condition(name, "total", self.per, self.at_most)

    def figures(self, amounts: Amounts) -> dict[str, float | None]:
        return {"total": float(next(self.conditions("")).use(amounts))}

    def limits(self) -> dict[str, float | None]:
        return {"total": self.at_most}


class Cogeneration(Rule):
    """High-efficiency cogeneration: thresholds on a year's fuel, power and useful heat, and their credit."""

    unit: Name
    """An entry of `units`, whose machines are judged together, or one machine."""
    efficiency: Positive | None = None
    """The least total efficiency: (power + useful heat) ÷ fuel."""
    saving: Annotated[Amount, Field(lt=1)] | None = None
    """The least primary energy saving: 1 − fuel ÷ the fuel that separate production would need."""
    reference_power: Efficiency | None = None
    """The efficiency of making power separately. `saving` and `credit` need it."""
    reference_heat: Efficiency | None = None
    """The efficiency of making heat separately. `saving` and `credit` need it."""
    grid_factor: Efficiency = 1.0
    """The share of separately made power that would survive the grid's losses."""
    credit: Amount = 0.0
    """Earned for each kWh of primary energy saved, if the thresholds are met."""
    optional: bool = False
    """Gives the rule up when keeping it costs more than it earns. By default it is kept while it can be."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.efficiency is None and self.saving is None:
            raise Mistake("needs a threshold: 'efficiency', 'saving' or both")
        if (self.efficiency or 0) > 1.2:
            raise Mistake("is a fraction, such as 0.75", "efficiency")
        if (self.saving is not None or self.credit) and not self._separately:
            raise Mistake("'saving' and 'credit' need 'reference_power' and 'reference_heat'")
        return self

    @property
    def quantities(self) -> tuple[str, str, str]:
        return f"{self.unit}.fuel", f"{self.unit}.power", f"{self.unit}.useful_heat"

    @property
    def _separately(self) -> dict[str, float]:
        """kWh of fuel for each kWh of power and of heat."""
        if self.reference_power is None or self.reference_heat is None:
            return {}
        _, power, heat = self.quantities
        return {power: 1 / (self.reference_power * self.grid_factor), heat: 1 / self.reference_heat}

    def conditions(self, name: str) -> Iterator[Condition]:
        fuel, power, heat = self.quantities
        if self.efficiency is not None:
            yield Condition(name, "efficiency", {fuel: self.efficiency, power: -1.0, heat: -1.0})
        if self.saving is not None:
            spared = {made: -kwh for made, kwh in self._separately.items()}
            yield Condition(name, "saving", {fuel: 1 / (1 - self.saving)} | spared)

    def figures(self, amounts: Amounts) -> dict[str, float | None]:
        fuel, power, heat = (amounts.get(name, 0.0) for name in self.quantities)
        separately = sum(kwh * amounts.get(made, 0.0) for made, kwh in self._separately.items())
        return {
            "efficiency": (power + heat) / fuel if fuel > 0 else None,
            "saving": 1 - fuel / separately if separately > 0 else None,
        }

    def limits(self) -> dict[str, float | None]:
        return {"efficiency": self.efficiency, "saving": self.saving}

    def credits(self, name: str) -> tuple[str, ...]:
        return (*self.earns, name) if self.credit else self.earns

    def tariff(self) -> Tariff:
        saved = self._separately | {self.quantities[0]: -1.0}
        return Tariff.model_validate({"per": saved, "earn": self.credit})


class Yearly(Section):
    """Rules on the totals of each calendar year, and how carefully to steer by them."""

    cogeneration: Annotated[dict[Name, Cogeneration], Field(max_length=MOST_RULES)] = {}
    """Name → thresholds for high-efficiency cogeneration, and their credit."""
    budgets: Annotated[dict[Name, Budget], Field(max_length=MOST_RULES)] = {}
    """Name → a limit on the year's total of a quantity."""
    margin: Fraction = 0.1
    """Prices keep this share of what the remaining weeks should use or win in hand, for a wrong forecast."""
    meter_error: Annotated[Fraction, Field(le=0.2)] = 0.002
    """The loop ends the year this share inside each limit but starts, in case official meters differ."""
    typical_weeks: Annotated[Count, Field(ge=1, le=53)] = 6
    """How many weeks stand for the year while prices are worked out."""

    @cached_property
    def rules(self) -> dict[str, Rule]:
        return {**self.cogeneration, **self.budgets}

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        return tuple(condition for name, rule in self.rules.items() for condition in rule.conditions(name))

    @cached_property
    def optional(self) -> tuple[str, ...]:
        return tuple(name for name, rule in self.cogeneration.items() if rule.optional)

    def credits_of(self, rules: Iterable[str]) -> set[str]:
        """The tariffs that are forfeited if these rules are missed."""
        return {tariff for name in rules for tariff in self.rules[name].credits(name)}

    def quantity_keys(self) -> Iterator[tuple[KeyPath, str]]:
        for name, rule in self.cogeneration.items():
            yield from ((("yearly", "cogeneration", name, "unit"), quantity) for quantity in rule.quantities)
        for name, budget in self.budgets.items():
            yield from ((("yearly", "budgets", name, "per"), quantity) for quantity in budget.per)

    def credit_tariffs(self) -> dict[str, Tariff]:
        """Credits are billed like any tariff, under their rule's name."""
        return {name: rule.tariff() for name, rule in self.cogeneration.items() if rule.credit}

    def check_within(self, plant: "Plant") -> None:
        for name in self.cogeneration.keys() & self.budgets.keys():
            raise Mistake("a cogeneration rule has this name too", "budgets", name)
        for name, tariff in self.credit_tariffs().items():
            if plant.tariffs.get(name, tariff) != tariff:
                raise Mistake("a tariff has this name too, and both would be one item", "cogeneration", name)
        for name, rule in self.rules.items():
            path = "budgets" if name in self.budgets else "cogeneration", name
            units = plant.units | plant.machines
            if isinstance(rule, Cogeneration) and rule.unit not in units:
                raise Mistake(f"unknown unit {rule.unit!r}", *path, "unit", word=rule.unit, choices=units)
            for word in (word for word in rule.earns if word not in plant.tariffs):
                raise Mistake(f"unknown tariff {word!r}", *path, "earns", word=word, choices=plant.tariffs)
