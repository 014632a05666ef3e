"""Everything that the page shows of the present, as one JSON object."""

from collections.abc import Iterator
from math import isfinite
from typing import Any

from stoker.controller.explain import explain
from stoker.controller.explain.words import Sentence, Words, is_drained, is_running
from stoker.controller.loop.operator.wording import (
    effects_of_letting_go,
    order_in_words,
    sender_in_words,
    time_in_words,
)
from stoker.controller.loop.saved_state import Override
from stoker.controller.loop.status import LoopStatus
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter
from stoker.controller.timeline import DAY, HOUR, iso_time, local_time
from stoker.hmi.alarm_list import alarm_list
from stoker.hmi.charts import LiveCharts
from stoker.hmi.comparison import Comparison
from stoker.hmi.recorder import Recorder
from stoker.hmi.savings import Costs, Score
from stoker.hmi.view import View

LEAST_COMPARED = HOUR  # before that, one start outweighs everything

Json = dict[str, Any]


def content(plant: Plant, view: View, recorder: Recorder) -> Json:
    """Until the loop has heard how the machines stand, there is only the head."""
    now = local_time(view.time, plant.zone)
    head = {
        "site": plant.site.name,
        "currency": plant.site.currency,
        "now": view.time,
        "clock": now.strftime("%a %d %b %Y, %H:%M:%S"),
        "wall_clock": now.strftime("%Y-%m-%dT%H:%M"),
        "mode": view.state["mode"],
        "mode_is_fixed": plant.control.mode == "shadow",
        "source": view.state["source"],
        "alarms": alarm_list(view.moment) if view.moment else [],
        "cost_today": view.state["cost_today"],
    }
    if (status := view.moment) is None:
        return head
    shadows = [spell for spell in recorder.comparison.spells if spell.mode == status.carried.mode == "shadow"]
    model = shadows[0].baseline_model.moment if shadows else None
    model = model if model and model.flows.keys() == status.flows.keys() else None
    sentences, advice = explain(status), explain(model) if model else {}
    units = []
    for name, sentence in sentences.items():
        is_modelled = model and status.topology.takes_orders(name) and name not in status.obstacles
        units.append(
            _unit(name, advice[name] if is_modelled else sentence, status, model if is_modelled else None)
        )
    running = [name for name, state in status.carried.units.items() if state.running]
    booked = [(name, booking) for name, bookings in status.carried.bookings.items() for booking in bookings]
    return head | {
        "units": [unit | {"learned": view.state.get("learned", {}).get(unit["name"])} for unit in units],
        "saving": _saving(status, recorder.comparison),
        "plan": _plan(status),
        "letting_go": [f"{effect}." for effect in effects_of_letting_go(status.topology, running)],
        "bookings": [
            _override(name, booking, status) | {"cancel": iso_time(booking.since, plant.zone)}
            for name, booking in sorted(booked, key=lambda pair: pair[1].since)
        ],
        "history": LiveCharts(status, recorder.record).as_json(),
    }


def _unit(name: str, sentence: Sentence, status: LoopStatus, model: LoopStatus | None) -> Json:
    """In shadow mode the sentence and the figures under Stoker are both the model's, so they agree."""
    topology = status.topology
    unit, override = topology.plant.machines[name], status.carried.overrides.get(name)
    span = unit.setpoint_range()
    return {
        "name": name,
        "entry": topology.entry_of[name],
        "type": unit.type,
        **sentence._asdict(),
        **_activity(name, status),
        "is_measured": status.is_measured(name),
        "curtailed": _curtailed(name, status),
        "under_stoker": model and _as_ordered(name, model),
        "takes_orders": topology.takes_orders(name),
        "is_written": name in topology.written,
        "switches": "run" in unit.writable_points(),
        "has_minimum_times": bool(getattr(unit, "min_up", 0) or getattr(unit, "min_down", 0)),
        "range": span and [limit + 0.0 if isfinite(limit) else None for limit in span],
        "override": override and _override(name, override, status),
    }


def _activity(name: str, status: LoopStatus) -> Json:
    """`share` is a store's level, or a machine's load."""
    unit, flows = status.topology.plant.machines[name], status.flows[name]
    if not isinstance(unit, Converter):
        power, level = sum(flows.values()), status.levels.get(name)
        power = 0.0 if level is not None and is_drained(name, status) else power
        return {"kw": round(power, 1), "share": level, "level": level}
    rating = status.present.rating(name, status.carried.units[name].mode)
    power = max(flows.get(rating.output_bus, 0.0), 0.0)
    return {"kw": round(power, 1), "share": power / rating.high if rating.high else 0.0, "level": None}


def _curtailed(name: str, status: LoopStatus) -> Json | None:
    """What a source offers now and the plant does not take."""
    source = status.topology.sources.get(name)
    if source is None or (kw := status.offers[name] - status.flows[name][source.bus]) < 1:
        return None
    return {"kw": round(kw), "is_flared": status.topology.carriers[source.bus] == "fuel"}


def _as_ordered(name: str, model: LoopStatus) -> Json:
    """The model's flows follow its orders one poll later, and its sentences tell of the orders."""
    activity, order = _activity(name, model), model.orders.get(name)
    if order and name in model.topology.converters:
        activity["kw"] = round(order.need, 1) if is_running(name, model) else 0.0
    elif (
        order
        and order.setpoint is not None
        and name in model.topology.stores
        and name in model.topology.written
    ):
        activity["kw"] = 0.0 if is_drained(name, model) else round(order.setpoint, 1)
    return activity


def _override(name: str, override: Override, status: LoopStatus) -> Json:
    since, until = (
        time_in_words(t, status.time, status.topology.zone) for t in (override.since, override.until)
    )
    return {
        "unit": name,
        "order": order_in_words(status.topology.plant.machines[name], override),
        "from": since,
        "until": until,
        "seconds_left": override.until - status.time,
        "by": sender_in_words(override.who),
    }


def _saving(status: LoopStatus, comparison: Comparison) -> Json | None:
    """Each figure is against the baseline that leaves the smallest saving."""
    zone, is_shadow = status.topology.zone, status.carried.mode == "shadow"
    spells = [spell for spell in comparison.spells if spell.mode == status.carried.mode]
    if not spells:
        return None
    spells = [spell for spell in spells if not spell.pause] or spells
    scores = {spell.baseline: Score.at(spell.score, status.time, zone) for spell in spells}
    is_early = all(status.time - score.total.since < LEAST_COMPARED for score in scores.values())

    def figures(by_baseline: dict[str, Costs], form: str) -> Json:
        name, costs = min(by_baseline.items(), key=lambda item: item[1].twin - item[1].plant)
        stoker, other = (costs.twin, costs.plant) if is_shadow else (costs.plant, costs.twin)
        has_share = status.time - costs.since >= DAY and other > abs(other - stoker)
        return {
            "saved": None if is_early else other - stoker,
            "share": (other - stoker) / other if has_share else None,
            "since": local_time(costs.since, zone).strftime(form),
            "against": "the plant's own controls" if is_shadow else f"{name} control",
        }

    return {
        "today": figures({name: score.today for name, score in scores.items()}, "%H:%M"),
        "total": figures({name: score.total for name, score in scores.items()}, "%d %b %Y"),
        "pause": spells[0].pause,
        "caveats": list(_caveats(status)),
    }


def _caveats(status: LoopStatus) -> Iterator[str]:
    topology = status.topology
    if loads := [name for name in topology.demands if not status.is_measured(name)]:
        yield f"Not measured, so the forecast stands in: {', '.join(loads)}."
    if machines := [name for name in topology.converters if not status.is_measured(name)]:
        yield f"Output not measured, so Stoker's own orders stand in: {', '.join(machines)}."


def _plan(status: LoopStatus) -> Json | None:
    """A shortfall that is an alarm is not listed a second time."""
    if (plan := status.plan) is None or status.step is None:
        return None
    foreseen = [
        each for each in plan.shortfalls if f"shortfall:{each.what}" not in status.carried.alarms_since
    ]
    return {
        "cost": plan.cost,
        "hours": float(plan.timeline.end - plan.timeline.start) / HOUR,
        "made": Words(status).clock(plan.timeline.start),
        "shortfalls": [{"what": each.what, "kwh": each.kwh, "cause": each.cause} for each in foreseen],
    }
