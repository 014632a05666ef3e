"""`/metrics`, for Prometheus. What is unknown is left out, and never given as 0."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from stoker.controller.loop.saved_state import Mode
from stoker.controller.loop.status import LoopStatus
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.services import Priority
from stoker.hmi.view import View

KIND = "text/plain; version=0.0.4; charset=utf-8"
SOURCES = ("plan", "previous_plan", "rules", "safe")
WATTS = 1000.0  # in a kW: Prometheus wants base units

Samples = Mapping[Any, float]  # by the values of the labels


def metrics(plant: Plant, view: View | None, is_healthy: bool) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Metrics(plant, view, is_healthy))
    return generate_latest(registry)


class _Metrics(Collector):
    def __init__(self, plant: Plant, view: View | None, is_healthy: bool) -> None:
        self._plant, self._view, self._is_healthy = plant, view, is_healthy

    def collect(self) -> Iterator[Metric]:
        site = self._plant.site
        yield _gauge(
            "site_info", "The site's name and currency.", "site currency", {(site.name, site.currency): 1}
        )
        yield _single("healthy", "1 while the poll job runs.", self._is_healthy)
        if view := self._view:
            yield from _of_the_loop(view)
            yield from _of_the_plant(view.moment) if view.moment else ()


def _of_the_loop(view: View) -> Iterator[Metric]:
    state, alarms = view.state, view.state["alarms"]
    yield _single("last_poll_timestamp_seconds", "When the last poll read the plant.", view.time)
    yield _gauge(
        "mode", "1 for the mode in force.", "mode", {(m,): m == state["mode"] for m in get_args(Mode)}
    )
    sources = {(source,): source == state["source"] for source in SOURCES}
    yield _gauge("control_source", "1 for what decides the orders.", "source", sources)
    yield _single("cost_today", "Money paid since the site's midnight.", state["cost_today"])
    counts = {(rank,): sum(alarm["priority"] == rank for alarm in alarms) for rank in get_args(Priority)}
    yield _gauge("alarms", "The number of active alarms.", "priority", counts)
    yield _gauge(
        "alarm_active",
        "1 for each active alarm.",
        "alarm priority",
        {(a["name"], a["priority"]): 1 for a in alarms},
    )
    unanswered = {(a["name"], a["priority"]): not (a["acknowledged"] or a["shelved_until"]) for a in alarms}
    yield _gauge(
        "alarm_unacknowledged", "1 unless it is acknowledged or shelved.", "alarm priority", unanswered
    )
    yield _single("overrides", "The number of overrides in force.", len(view.overrides))
    yield _gauge(
        "point_value", "Each good reading, in its point's own unit.", "point", _by_name(view.measured)
    )
    if plan := view.plan:
        yield _single("plan_timestamp_seconds", "When the plan in force begins.", plan.timeline.start)
        yield _single("plan_solve_seconds", "How long its search took.", plan.solve_seconds)
        yield _single("plan_cost", "Its cost, over the horizon.", plan.cost)
        yield _single("plan_shortfalls", "The number of things that it cannot do.", len(plan.shortfalls))


def _of_the_plant(status: LoopStatus) -> Iterator[Metric]:
    topology = status.topology
    flows = {(name, bus): WATTS * kw for name, own in status.flows.items() for bus, kw in own.items()}
    yield _gauge("flow_watts", "Power into the bus, measured or reckoned.", "unit bus", flows)
    setpoints = {
        n: WATTS * order.setpoint for n, order in status.orders.items() if order.setpoint is not None
    }
    yield _gauge("setpoint_watts", "The setpoint that is ordered.", "unit", _by_name(setpoints))
    running = {name: status.carried.units[name].running for name in (*topology.converters, *topology.others)}
    yield _gauge("running", "1 while the machine runs.", "unit", _by_name(running))
    levels = {
        name: level
        for name, level in status.levels.items()
        if f"level:{name}" not in status.carried.alarms_since
    }
    yield _gauge("state_of_charge_ratio", "A store's level, from 0 to 1.", "unit", _by_name(levels))
    prices = {
        (name, side): status.present.values[name][side] for name in topology.grids for side in ("buy", "sell")
    }
    yield _gauge("price", "Money for one kWh, in the present step.", "unit side", prices)
    if books := status.carried.books:
        bill = {
            (owner, item): money for owner, items in books.month.bill.items() for item, money in items.items()
        }
        yield _gauge("month_bill", "Money paid this month so far.", "unit item", bill)


def _by_name(values: Mapping[str, float]) -> Samples:
    return {(name,): value for name, value in values.items()}


def _single(name: str, meaning: str, value: float) -> Metric:
    return _gauge(name, meaning, "", {(): value})


def _gauge(name: str, meaning: str, labels: str, samples: Samples) -> Metric:
    family = GaugeMetricFamily(f"stoker_{name}", meaning, labels=labels.split())
    for values, value in samples.items():
        family.add_metric(values, float(value))
    return family
