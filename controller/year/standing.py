"""How each yearly rule stands, as users see it."""

from collections.abc import Mapping
from typing import Any

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.yearly import Amounts, Condition
from stoker.controller.year.trajectory import Trajectory

Bill = Mapping[str, Mapping[str, float]]  # unit → item → money

MET, MISSED, ON_COURSE, AT_RISK, UNKNOWN = "met", "missed", "on_course", "at_risk", "unknown"


def standing(
    plant: Plant, amounts: Amounts, bill: Bill, now: float, trajectory: Trajectory | None
) -> dict[str, Any]:
    """During the year, by rule. `amounts` and `bill` are the year's so far."""
    final = trajectory.final(amounts, now) if trajectory else None

    def status(conditions: list[Condition]) -> str:
        if any(condition.only_grows and not condition.holds(amounts) for condition in conditions):
            return MISSED
        if trajectory is None or final is None:
            return UNKNOWN
        if any(trajectory.is_lost(condition, amounts, now) for condition in conditions):
            return MISSED
        return ON_COURSE if all(condition.holds(final) for condition in conditions) else AT_RISK

    return {
        name: _entry(plant, name, status(list(rule.conditions(name))), amounts, final, bill, trajectory)
        for name, rule in plant.yearly.rules.items()
    }


def verdict(plant: Plant, amounts: Amounts, bill: Bill) -> dict[str, Any]:
    """The same, when the year is over."""
    return {
        name: _entry(
            plant, name, MET if _is_met(plant, name, amounts) else MISSED, amounts, amounts, bill, None
        )
        for name in plant.yearly.rules
    }


def forfeits(plant: Plant, rules: Mapping[str, Any], bill: Bill) -> dict[tuple[str, str], float]:
    """Bill items that take back the credits of the rules that were missed."""
    missed = (name for name, entry in rules.items() if entry["status"] == MISSED)
    credits = dict.fromkeys(credit for name in missed for credit in plant.yearly.rules[name].credits(name))
    taken = {(plant.tariffs[c].owner(plant), f"{c} forfeited"): _earned(plant, c, bill) for c in credits}
    return {item: money for item, money in taken.items() if money}


def _is_met(plant: Plant, name: str, amounts: Amounts) -> bool:
    return all(condition.holds(amounts) for condition in plant.yearly.rules[name].conditions(name))


def _earned(plant: Plant, tariff: str, bill: Bill) -> float:
    return -bill.get(plant.tariffs[tariff].owner(plant), {}).get(tariff, 0.0)


def _entry(
    plant: Plant,
    name: str,
    status: str,
    amounts: Amounts,
    final: Amounts | None,
    bill: Bill,
    trajectory: Trajectory | None,
) -> dict[str, Any]:
    rule = plant.yearly.rules[name]
    so_far, expected = rule.figures(amounts), {} if final is None else rule.figures(final)
    return {
        "status": status,
        "on_course": None if status == UNKNOWN else status in (MET, ON_COURSE),
        "credit": round(sum((_earned(plant, credit, bill) for credit in rule.credits(name)), 0.0), 6),
        "conditions": {
            condition.what: {
                "limit": rule.limits()[condition.what],
                "so_far": _rounded(so_far[condition.what]),
                "expected": _rounded(expected.get(condition.what)),
                "price": _rounded(trajectory.prices[condition.name] if trajectory else None),
            }
            for condition in rule.conditions(name)
        },
    }


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 6) + 0.0
