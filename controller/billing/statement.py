"""The books as users read them."""

from typing import Any

from stoker.controller.billing.books import Books, Declaration, Exchange, Promise, Tally, itemised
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
    bill: dict[str, Any] = {"currency": plant.site.currency, **periods}
    if plant.market and plant.market.declared and plant.market.declared.imbalance:
        kwh = sum((abs(kwh) for _, kwh, _ in books.unsettled), 0.0)
        bill["unsettled"] = {"intervals": len(books.unsettled), "kwh": round(kwh, 3)}
    return bill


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


def declaration_json(version: Declaration, schedule: Exchange, zone: str) -> dict[str, Any]:
    """The payload of the `declared` topic: a whole day, with the span that this version changed."""
    changed = {"from": iso_time(version.changes.start, zone), "until": iso_time(version.changes.end, zone)}
    facts = {"version": version.version, "issued": iso_time(version.issued, zone), "changed": changed}
    return exchange_json(schedule, zone) | facts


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
