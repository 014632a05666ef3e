"""The controller's state as the JSON objects of its MQTT topics and HTTP routes."""

from typing import Any

from stoker.controller.billing.statement import bill_json
from stoker.controller.loop.alarm_catalogue import guidance
from stoker.controller.loop.controller import Controller
from stoker.controller.loop.operator.bookings import Bookings
from stoker.controller.loop.operator.commands import OperatorCommand, Verdict
from stoker.controller.loop.orders import Order
from stoker.controller.loop.saved_state import Alarm
from stoker.controller.timeline import iso_time


def state_json(controller: Controller) -> dict[str, Any]:
    last, topology = controller.decision, controller.topology
    names = filter(topology.takes_orders, topology.plant.machines)
    return {
        "time": iso_time(last.time, topology.zone),
        "mode": last.mode,
        "source": last.source,
        "setpoints": {name: _order_json(last.orders.get(name, Order())) for name in names},
        "alarms": [_alarm_json(alarm, controller) for alarm in controller.alarms],
        "cost_today": round(controller.cost_today, 2),
        **({"learned": learned} if (learned := controller.adaptation.as_json()) else {}),
        **({"yearly": controller.yearly()} if topology.plant.yearly.rules else {}),
    }


def _alarm_json(alarm: Alarm, controller: Controller) -> dict[str, Any]:
    plant, shelved_until = controller.topology.plant, controller.shelved.get(alarm.name)
    priority, _, action = guidance(alarm.name, plant.alarms.priorities)
    return {
        "name": alarm.name,
        "cause": alarm.cause,
        "since": iso_time(alarm.since, plant.zone),
        "priority": priority,
        "action": action,
        "acknowledged": alarm.acknowledged_by is not None,
        "shelved_until": shelved_until and iso_time(shelved_until, plant.zone),
    }


def _order_json(order: Order) -> dict[str, Any]:
    return {"run": order.run, "setpoint": None if order.setpoint is None else round(order.setpoint, 3) + 0.0}


def overrides_json(controller: Controller) -> dict[str, dict[str, Any]]:
    """The payload of `override/UNIT`, for each override in force."""
    zone = controller.topology.zone
    return {
        name: {"id": kept.id, "run": kept.run, "setpoint": kept.setpoint, "by": kept.who}
        | {"since": iso_time(kept.since, zone), "until": iso_time(kept.until, zone)}
        for name, kept in controller.overrides.items()
    }


def bookings_json(bookings: Bookings, zone: str) -> dict[str, Any]:
    """The payload of `bookings`, in the order of time."""
    listed = sorted(
        ((name, b) for name, booked in bookings.items() for b in booked), key=lambda pair: pair[1].since
    )
    return {
        "bookings": [
            {"unit": name, "id": kept.id, "run": kept.run, "setpoint": kept.setpoint, "by": kept.who}
            | {"from": iso_time(kept.since, zone), "until": iso_time(kept.until, zone)}
            for name, kept in listed
        ]
    }


def live_bill_json(controller: Controller) -> dict[str, Any]:
    return bill_json(controller.topology.plant, controller.books)


def reply_json(topic: str, command: OperatorCommand, verdict: Verdict) -> dict[str, Any]:
    return {"id": command.id, "topic": topic, "accepted": verdict.accepted, "reason": verdict.reason}
