"""The books as users read them."""

from typing import Any

from stoker.controller.billing.books import Books, Exchange, Promise, Tally, itemised
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.values import format_duration
from stoker.controller.timeline import iso_time


def bill_json(plant: Plant, books: Books) -> dict[str, Any]:
    """The payload of the `bill` topic."""
    tallies = {
        "month": books.month,
        "year": books.year,
        "last_month": books.last_month,
        "last_year": books.last_year,
    }
    periods = {name: tally and _tally_json(tally, plant.zone) for name, tally in tallies.items()}
    return {"currency": plant.site.currency, **periods}


def _tally_json(tally: Tally, zone: str) -> dict[str, Any]:
    payments = [
        ((owner, what), money) for owner, items in tally.bill.items() for what, money in items.items()
    ]
    columns = {"metered": tally.amounts, "counted": tally.counted, "peaks": tally.peaks}
    return {
        "start": iso_time(tally.start, zone),
        "end": iso_time(tally.end, zone),
        "cost": round(sum((money for _, money in payments), 0.0), 6),
        "bill": itemised(payments),
        **{
            key: {name: round(value, 6) + 0.0 for name, value in column.items()}
            for key, column in columns.items()
        },
    }


def exchange_json(exchange: Exchange, zone: str) -> dict[str, Any]:
    """In the form of a forecast."""
    start, step = iso_time(exchange.start, zone), format_duration(exchange.step)
    return {"start": start, "step": step, "values": list(exchange.values)}


def promise_json(promise: Promise, zone: str) -> dict[str, Any]:
    return {
        "id": promise.id,
        "direction": "up" if promise.kw > 0 else "down",
        "kw": abs(promise.kw),
        "from": iso_time(promise.baseline.start, zone),
        "until": iso_time(promise.baseline.end, zone),
        "price": promise.price,
        "baseline": exchange_json(promise.baseline, zone),
    }
