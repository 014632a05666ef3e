"""A plan's amounts, posted step by step as the running plant's would be."""

from collections import deque
from collections.abc import Iterator, Mapping
from math import inf

import numpy as np

from stoker.controller.billing.books import Books, Item, open_books
from stoker.controller.billing.ledger import Ledger
from stoker.controller.billing.settlement import capacity_item, expected_penalties
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.market import held_quantity, reserve_key
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import SITE, weighted
from stoker.controller.timeline import Floats

# A re-plan reads one solution twice: to judge it, and to hand it over.
_LATEST: deque[tuple[Plant, PlanInputs, list[tuple[str, bytes]], dict[Item, Floats]]] = deque(maxlen=1)


def tariff_bill(plant: Plant, now: PlanInputs, metered: Mapping[str, Floats]) -> dict[Item, Floats]:
    """The money in each step for tariffs, peaks and the market."""
    amounts = [(name, values.tobytes()) for name, values in metered.items()]
    for billed_plant, billed_inputs, billed_amounts, bill in list(_LATEST):
        if billed_plant is plant and billed_inputs is now and billed_amounts == amounts:
            return dict(bill)
    ledger = Ledger(plant, open_books(plant, now.timeline.start, now.books), is_forecast=True)
    if _has_memory(plant, ledger.books):
        steps = list(_posted(plant, ledger, now, metered))
        bill = {item: np.array([due.get(item, 0.0) for due in steps]) for item in ledger.items}
    else:
        bill = {item: np.zeros(len(now.timeline)) for item in ledger.items}
        for item, money in _at_fixed_prices(plant, now, metered):
            bill[item] += money
    _LATEST.append((plant, now, amounts, bill))
    return dict(bill)


def _has_memory(plant: Plant, books: Books) -> bool:
    """Whether a step's money can depend on the steps before it, so that it must be posted in turn."""
    is_counted = any(tariff.tiers or tariff.cap(plant) < inf for tariff in plant.tariffs.values())
    is_settled = bool(plant.market and (plant.market.declared or books.promises or books.call_offs))
    return is_counted or is_settled or bool(plant.peak_charges)


def _at_fixed_prices(
    plant: Plant, now: PlanInputs, metered: Mapping[str, Floats]
) -> Iterator[tuple[Item, Floats]]:
    site = now.profiles.get(SITE, {})
    for name, tariff in plant.tariffs.items():
        amount = weighted(tariff.per, metered) * site[f"{name}/counts"]
        yield (tariff.owner(plant), name), site[f"{name}/price"] * amount
    if (market := plant.market) is None:
        return
    for name in market.reserves:
        held = metered.get(held_quantity(name), site[reserve_key(name, "kw")] * now.timeline.hours)
        yield (market.grid, capacity_item(name)), -site[reserve_key(name, "price")] * held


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
