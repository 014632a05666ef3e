"""A Pareto front, cheapest plan first."""

from typing import Any

from stoker.controller.plant.plant import Plant
from stoker.controller.solve.pareto import ParetoPoint
from stoker.output.table import rows_text

UNITS = {"primary_energy": "kWh", "co2": "kg"}


def front_json(front: list[ParetoPoint]) -> dict[str, Any]:
    points = [
        {
            "cost": round(point.cost, 6),
            point.aim: round(point.footprint, 6),
            "objective": point.objective.model_dump(exclude_none=True),
            "plan": point.plan.as_json(),
        }
        for point in front
    ]
    return {"against": front[0].aim, "points": points}


def front_text(plant: Plant, front: list[ParetoPoint]) -> str:
    aim, money = front[0].aim, plant.site.currency
    rows = [["plan", money, f"{aim}, {UNITS[aim]}", f"{money} per further {UNITS[aim]} saved", "short, kWh"]]
    for number, (before, point) in enumerate(zip([None, *front], front, strict=False), start=1):
        price = f"{(point.cost - before.cost) / (before.footprint - point.footprint):.4f}" if before else ""
        short = sum(shortfall.kwh for shortfall in point.plan.shortfalls)
        rows.append([str(number), f"{point.cost:,.2f}", f"{point.footprint:,.1f}", price, f"{short:,.0f}"])
    return rows_text(rows, right=range(1, 5))
