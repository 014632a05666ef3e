"""A plan's amounts, posted step by step as the running plant's would be."""

from collections.abc import Iterator, Mapping

import numpy as np

from stoker.controller.billing.books import Books, Item, open_books
from stoker.controller.billing.ledger import Ledger
from stoker.controller.billing.settlement import expected_penalties
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import SITE
from stoker.controller.timeline import Floats


def tariff_bill(plant: Plant, now: PlanInputs, metered: Mapping[str, Floats]) -> dict[Item, Floats]:
    """The money in each step for tariffs, peaks and the market."""
    ledger = Ledger(plant, open_books(plant, now.timeline.start, now.books), is_forecast=True)
    steps = list(_posted(plant, ledger, now, metered))
    return {item: np.array([due.get(item, 0.0) for due in steps]) for item in ledger.items}


def books_after(plant: Plant, now: PlanInputs, plan: Plan, steps: int | None = None) -> Books:
    """With the totals and peaks of the plan's first `steps` in them; by default of all."""
    ledger = Ledger(plant, open_books(plant, now.timeline.start, now.books), is_forecast=True)
    for _ in zip(range(len(now.timeline))[:steps], _posted(plant, ledger, now, plan.metered), strict=False):
        pass
    return ledger.books


def _posted(
    plant: Plant, ledger: Ledger, now: PlanInputs, metered: Mapping[str, Floats]
) -> Iterator[dict[Item, float]]:
    edges, site = now.timeline.edges.tolist(), dict(now.profiles.get(SITE, {}))
    if plant.market:
        site |= expected_penalties(plant.market, now.timeline, site)
    columns = [{key: values.tolist() for key, values in table.items()} for table in (metered, site)]
    for step in range(len(now.timeline)):
        amounts, terms = ({key: values[step] for key, values in table.items()} for table in columns)
        yield ledger.post(edges[step], edges[step + 1], amounts, terms)
        ledger.books.call_offs = ()  # a plan follows them only for the step under way
