"""Everything that the page shows, as one JSON object."""

from collections.abc import Iterator
from math import isfinite
from typing import Any

from stoker.controller.explain import explain
from stoker.controller.explain.words import Sentence, Words, kw
from stoker.controller.loop.saved_state import Override
from stoker.controller.loop.status import LoopStatus
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter
from stoker.controller.timeline import HOUR, local_time
from stoker.hmi.charts import Charts
from stoker.hmi.recorder import Recorder
from stoker.hmi.savings import Costs, Score
from stoker.hmi.view import View

Json = dict[str, Any]


def content(plant: Plant, view: View, recorder: Recorder) -> Json:
    """Until the loop has heard how the machines stand, there is only the head."""
    head = {
        "site": plant.site.name,
        "currency": plant.site.currency,
        "now": view.time,
        "clock": local_time(view.time, plant.zone).strftime("%a %d %b %Y, %H:%M:%S"),
        "mode": view.state["mode"],
        "mode_is_fixed": plant.control.mode == "shadow",
        "source": view.state["source"],
        "alarms": view.state["alarms"],
        "cost_today": view.state["cost_today"],
    }
    if (moment := view.moment) is None:
        return head
    comparison = recorder.comparison
    baseline_model = (
        comparison.baseline_model.moment
        if comparison and comparison.mode == moment.carried.mode == "shadow"
        else None
    )
    return head | {
        "units": [
            _unit(name, sentence, moment, baseline_model) for name, sentence in explain(moment).items()
        ],
        "saving": _saving(moment, recorder.scores.get(moment.carried.mode)),
        "plan": _plan(moment),
        "history": Charts(moment, recorder.past).as_json(),
    }


def _unit(name: str, sentence: Sentence, moment: LoopStatus, baseline_model: LoopStatus | None) -> Json:
    topology = moment.topology
    unit, override = topology.plant.machines[name], moment.carried.overrides.get(name)
    span = unit.setpoint_range()
    return {
        "name": name,
        "entry": topology.entry_of[name],
        "type": unit.type,
        **sentence._asdict(),
        **_activity(name, moment),
        "is_measured": moment.is_measured(name),
        "twin": _activity(name, baseline_model)
        if baseline_model and name in baseline_model.flows and topology.takes_orders(name)
        else None,
        "takes_orders": topology.takes_orders(name),
        "switches": "run" in unit.writable_points(),
        "range": span and [limit + 0.0 if isfinite(limit) else None for limit in span],
        "override": override and _override(override, moment),
    }


def _activity(name: str, moment: LoopStatus) -> Json:
    """`share` is a store's level, or a machine's load."""
    unit, flows = moment.topology.plant.machines[name], moment.flows[name]
    if not isinstance(unit, Converter):
        power, level = sum(flows.values()), moment.levels.get(name)
        return {"kw": round(power, 1), "share": level, "level": level}
    rating = moment.present.rating(name, moment.carried.units[name].mode)
    power = max(flows.get(rating.output_bus, 0.0), 0.0)
    return {"kw": round(power, 1), "share": power / rating.high if rating.high else 0.0, "level": None}


def _override(override: Override, moment: LoopStatus) -> Json:
    setpoint = override.setpoint
    order = "off" if override.is_off else "on" if setpoint is None else "−" * (setpoint < 0) + kw(setpoint)
    return {"order": order, "seconds_left": override.until - moment.time, "by": override.who}


def _saving(moment: LoopStatus, score: Score | None) -> Json | None:
    if score is None:
        return None
    score, is_shadow = Score.at(score, moment.time, moment.topology.zone), moment.carried.mode == "shadow"

    def side_by_side(costs: Costs, form: str) -> Json:
        stoker, other = (costs.twin, costs.plant) if is_shadow else (costs.plant, costs.twin)
        since = local_time(costs.since, moment.topology.zone).strftime(form)
        return {"stoker": stoker, "other": other, "saved": other - stoker, "since": since}

    return {
        "today": side_by_side(score.today, "%H:%M"),
        "total": side_by_side(score.total, "%d %b %Y"),
        "caveats": list(_caveats(moment)),
    }


def _caveats(moment: LoopStatus) -> Iterator[str]:
    topology = moment.topology
    if loads := [name for name in topology.demands if not moment.is_measured(name)]:
        yield f"Not measured, so the forecast stands in: {', '.join(loads)}."
    if machines := [name for name in topology.converters if not moment.is_measured(name)]:
        yield f"Output not measured, so Stoker's own orders stand in: {', '.join(machines)}."


def _plan(moment: LoopStatus) -> Json | None:
    if (plan := moment.plan) is None or moment.step is None:
        return None
    return {
        "cost": plan.cost,
        "hours": float(plan.timeline.end - plan.timeline.start) / HOUR,
        "made": Words(moment).clock(plan.timeline.start),
        "shortfalls": [{"what": each.what, "kwh": each.kwh, "cause": each.cause} for each in plan.shortfalls],
    }
