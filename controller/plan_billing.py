"""A plan's amounts, posted step by step as the running plant's would be."""

from collections.abc import Iterator, Mapping

import numpy as np

from stoker.controller.billing.books import Books, Item, open_books
from stoker.controller.billing.ledger import Ledger
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import SITE
from stoker.controller.timeline import Floats


def tariff_bill(plant: Plant, now: PlanInputs, metered: Mapping[str, Floats]) -> dict[Item, Floats]:
    """The money in each step for tariffs, peaks and the market."""
    ledger = Ledger(plant, open_books(plant, now.timeline.start, now.books))
    steps = list(_posted(ledger, now, metered))
    return {item: np.array([due.get(item, 0.0) for due in steps]) for item in ledger.items}


def books_after(plant: Plant, now: PlanInputs, plan: Plan, steps: int | None = None) -> Books:
    """With the totals and peaks of the plan's first `steps` in them; by default of all."""
    ledger = Ledger(plant, open_books(plant, now.timeline.start, now.books))
    for _ in zip(range(len(now.timeline))[:steps], _posted(ledger, now, plan.metered), strict=False):
        pass
    return ledger.books


def _posted(ledger: Ledger, now: PlanInputs, metered: Mapping[str, Floats]) -> Iterator[dict[Item, float]]:
    edges = now.timeline.edges.tolist()
    columns = [
        {key: values.tolist() for key, values in table.items()}
        for table in (metered, now.profiles.get(SITE, {}))
    ]
    for step in range(len(now.timeline)):
        amounts, terms = ({key: values[step] for key, values in table.items()} for table in columns)
        yield ledger.post(edges[step], edges[step + 1], amounts, terms)
