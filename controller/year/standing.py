"""How each yearly rule stands, as users see it."""

from collections.abc import Mapping
from typing import Any

from stoker.controller.billing.books import Tally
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
        if conditions[0].rule in trajectory.given_up:
            return MISSED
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


def missed_rules(plant: Plant, amounts: Amounts) -> frozenset[str]:
    return frozenset(name for name in plant.yearly.rules if not _is_met(plant, name, amounts))


def earned_so_far(plant: Plant, year: Tally) -> dict[str, float]:
    """By tariff, the year's income that a missed rule would forfeit.

    Totals that were entered in mid-year are in no bill, so a fixed price is applied to the totals themselves.
    """
    earned = {}
    for name in plant.yearly.credits_of(plant.yearly.rules):
        tariff = plant.tariffs[name]
        if tariff.earn and not (tariff.earn.series or tariff.earn.table or tariff.unless_negative):
            total = sum(weight * year.amounts.get(quantity, 0.0) for quantity, weight in tariff.per.items())
            capped = min(total, tariff.cap(plant)) if tariff.counted_by == "year" else total
            earned[name] = tariff.earn.offset * capped
        else:
            earned[name] = _earned(plant, name, year.bill)
    return earned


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
        "given_up": trajectory is not None and name in trajectory.given_up,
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
