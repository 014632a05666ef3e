"""Replays a plan's JSON against the plant file with plain arithmetic. It uses none of the model."""

from collections import Counter
from datetime import datetime, timedelta
from itertools import groupby
from math import exp, inf, pi

import numpy as np
from pytest import approx
from scipy.optimize import nnls

from stoker.controller.plant.values import parse_duration

EPS = 1e-4


def hours_in(text):
    return parse_duration(text) / 3600


def value(spec, series, t):
    return series[spec][t] if isinstance(spec, str) else spec


def points_of(mode, series, t):
    """Bus → signed kW at each point."""
    points = {}
    for side, sign in (("outputs", 1), ("inputs", -1)):
        for bus, kw in mode[side].items():
            listed = kw if isinstance(kw, list) else [kw * mode.get("min_load", 0), kw]
            correction = mode.get("correction")
            scale = 1
            if correction and bus in correction["scale"]:
                scale = np.interp(series[correction["series"]][t], correction["at"], correction["scale"][bus])
            points[bus] = [sign * scale * point for point in listed]
    return points


def is_mix(points, flows, chosen):
    table = np.array(
        [[points.get(bus, [0] * 99)[k] for k in chosen] for bus in flows] + [[1e3] * len(chosen)]
    )
    return nnls(table, np.array([*flows.values(), 1e3]))[1] < 10 * EPS


def on_curve(mode, points, flows):
    count = len(next(iter(points.values())))
    if mode.get("region") or count == 1:
        return is_mix(points, flows, range(count))
    return any(is_mix(points, flows, (k, k + 1)) for k in range(count - 1))


def kind_of_start(unit, hours_off):
    kinds = unit.get("start_cost", 0)
    if not isinstance(kinds, list):
        return {"cost": kinds}
    return [kind for kind in kinds if hours_in(kind["after"]) <= hours_off][-1]


def switching_cost(unit, initial, on, series, h, days):
    """What starts and running hours cost, or None if the sequence breaks a rule."""
    was_on, elapsed, starts, cost = (
        initial.get("running", False),
        hours_in(initial.get("for", "999h")),
        Counter(),
        0,
    )
    for t, is_on in enumerate(on):
        usable = value(unit.get("available", 1), series, t) > 0
        may_start = elapsed >= hours_in(unit.get("min_down", "0h")) and starts[days[t]] < unit.get(
            "max_starts_per_day", inf
        )
        if is_on and not (usable and (was_on or may_start)):
            return None
        if usable and not is_on:
            too_soon = was_on and elapsed < hours_in(unit.get("min_up", "0h"))
            if too_soon or (unit.get("must_run") and (was_on or may_start)):
                return None
        if is_on and not was_on:
            starts[days[t]] += 1
            cost += kind_of_start(unit, elapsed)["cost"]
        cost += is_on * h * unit.get("hourly_cost", 0)
        was_on, elapsed = is_on, (elapsed if is_on == was_on else 0) + h
    return cost


def with_maintenance(unit, number, plan, series, h):
    """The machine and the series, with its maintenance windows as zeros in `available`."""
    starts = [datetime.fromisoformat(time[:19]) for time in plan["time"]]
    usable = [value(unit.get("available", 1), series, t) for t in range(len(starts))]
    for window in (window for window in unit.get("maintenance", []) if window["machine"] == number):
        begins, ends = (datetime.fromisoformat(window[key]) for key in ("from", "until"))
        usable = [
            0 if begins - timedelta(hours=h) < start < ends else free
            for start, free in zip(starts, usable, strict=True)
        ]
    return unit | {"available": "usable"}, series | {"usable": usable}


def replay_converter(unit, initial, name, plan, series, h, number=1):
    unit, series = with_maintenance(unit, number, plan, series, h)
    on, days = plan["running"][name], [time[:10] for time in plan["time"]]
    cost = switching_cost(unit, initial, on, series, h, days)
    assert cost is not None, f"{name} breaks a switching rule"
    modes = list(unit.get("modes", {"": unit}).values())
    was_on, elapsed = initial.get("running", False), hours_in(initial.get("for", "999h"))
    kind, before = kind_of_start(unit, inf), None  # `before`: the last step's output, if it had any
    inherited = was_on
    for t, is_on in enumerate(on):
        flows = {bus: kw[t] for bus, kw in plan["flows"][name].items()}
        if is_on and not was_on:
            kind, inherited = kind_of_start(unit, elapsed), False
            flows |= {bus: flows[bus] + kwh / h for bus, kwh in unit.get("start_energy", {}).items()}
        if not is_on:
            flows |= {bus: flows[bus] + kw for bus, kw in unit.get("standby", {}).items()}
        was_on, elapsed = is_on, (elapsed if is_on == was_on else 0) + h
        delay = hours_in(kind.get("delay", "0h"))
        climbed = (elapsed - delay) * 60 * kind["ramp_up"] if "ramp_up" in kind else inf
        lowest = min(min(next(iter(points_of(m, {"air": [-99]}, 0).values()))) for m in modes)
        if not is_on or elapsed - h / 2 < delay or climbed < lowest:
            assert list(flows.values()) == approx([0] * len(flows), abs=EPS), f"{name} has flows while off"
            before = None
            continue
        mode = modes[plan["mode"][name][t] - 1]
        points = points_of(mode, series, t)
        assert on_curve(mode, points, flows), f"{name} is off its curve in step {t}"
        output, floor = flows[next(iter(points))], min(next(iter(points.values())))
        assert output <= max(climbed, floor) + EPS
        if before is None and not inherited:
            assert output <= max(unit.get("start_output", inf), floor) + EPS
        if before is not None and not any("correction" in m for m in modes):
            assert (
                -unit.get("ramp_down", inf) * 60 * h - EPS
                <= output - before
                <= unit.get("ramp_up", inf) * 60 * h + EPS
            )
        before = output
        cost += output * h * unit.get("energy_cost", 0)
    return cost


def replay_store(unit, name, plan, h):
    capacity, loss, ambient = unit.get("capacity"), unit.get("loss_per_hour", 0), 0
    if vessel := unit.get("vessel"):
        per_kelvin = vessel["volume"] * 4186 / 3600
        capacity = per_kelvin * (vessel["full_temperature"] - vessel["usable_temperature"])
        surface = 1.5 * pi * (4 * vessel["volume"] / pi) ** (2 / 3)
        loss, ambient = (
            1 - exp(-vessel["u_value"] * surface / 1000 / per_kelvin),
            per_kelvin * (15 - vessel["usable_temperature"]),
        )
    stored, cost = unit.get("initial", {"soc": 0.5})["soc"] * capacity, 0
    for kw, soc in zip(plan["flows"][name][unit["bus"]], plan["soc"][name], strict=True):
        charge, discharge, before = max(-kw, 0), max(kw, 0), stored
        gain = charge * unit.get("charge_efficiency", 1) - discharge / unit.get("discharge_efficiency", 1)
        stored = ambient + (stored - ambient) * (1 - loss) ** h + h * gain
        assert soc * capacity == approx(stored, abs=EPS)
        assert (
            charge <= unit.get("max_charge", inf) + EPS and discharge <= unit.get("max_discharge", inf) + EPS
        )
        assert charge < EPS or soc <= unit.get("max_soc", 1) + EPS
        assert discharge < EPS or soc >= unit.get("min_soc", 0) - EPS
        if taper := unit.get("taper"):
            middle, floor = (before + stored) / 2 / capacity, taper["floor"]
            assert (
                charge
                <= unit["max_charge"] * (floor + (1 - floor) * (1 - middle) / (1 - taper["charge_from"]))
                + EPS
            )
            assert (
                discharge
                <= unit["max_discharge"] * (floor + (1 - floor) * middle / taper["discharge_from"]) + EPS
            )
        cost += discharge * h * unit.get("energy_cost", 0)
    if name not in {shortfall["what"] for shortfall in plan["shortfalls"]}:
        assert plan["soc"][name][-1] >= unit.get("final_soc", -inf) - EPS
        assert min(plan["soc"][name]) >= unit.get("reserve_soc", unit.get("min_soc", -inf)) - EPS
        assert max(plan["soc"][name]) <= unit.get("max_soc", 1) + EPS
        for target in unit.get("targets", []):
            for time, soc in zip(plan["time"][1:], plan["soc"][name], strict=False):
                assert time[11:16] != target["at"] or soc >= target["soc"] - EPS
    return cost


def replay_grid(unit, name, plan, series, h):
    cost, bought = 0, Counter()
    for t, kw in enumerate(plan["flows"][name][unit["bus"]]):
        assert -(unit.get("max_export", inf) if "sell" in unit else 0) - EPS <= kw
        assert kw <= value(unit.get("max_import", inf), series, t) + EPS
        cost += h * kw * value(unit["buy"] if kw > 0 else unit.get("sell", 0), series, t)
        bought[plan["time"][t][:10]] += h * max(kw, 0)
    assert max(bought.values()) <= unit.get("max_daily_import", inf) + EPS
    return cost


def replay_load_or_source(unit, name, plan, series, h):
    kw = np.array(plan["flows"][name][unit["bus"]]) * (1 if unit["type"] == "source" else -1)
    missing = np.array(series[unit["power"]]) - kw
    assert kw.min() >= -EPS and missing.min() >= -EPS
    if not (unit.get("curtailable") or "unserved_cost" in unit):
        reported = sum(shortfall["kwh"] for shortfall in plan["shortfalls"] if shortfall["what"] == name)
        assert missing.sum() * h == approx(reported, abs=10 * EPS)
    return missing.sum() * h * unit.get("unserved_cost", 0)


def on_offer(unit, series):
    sun, air, load = (np.array(series[name]) for name in ("sun", "air", "load"))
    light, warmer = 15 * sun, 60 - air
    return {
        "pv": 0.86 * 50 * light / 1000 * (1 - 0.004 * (air + 25 * light / 800 - 25)),
        "solar_thermal": np.maximum(100 * (0.8 * light - 3.5 * warmer - 0.015 * warmer**2) / 1000, 0),
        "wind": np.interp(sun / 2, [3, 12, 25], [0, 40, 40], left=0, right=0),
        "hydro": 9.81 * 0.85 * 5 * np.minimum(load / 100, 1),
    }[unit["type"]]


def replay_shiftable(unit, name, plan, h):
    """At most one cycle, whole and in its window. The horizon opens with the window, which lasts 5 hours."""
    kw = [-round(flow, 4) for flow in plan["flows"][name]["power"]]
    cycle = [part["power"] for part in unit["cycle"] for _ in range(round(hours_in(part["for"]) / h))]
    nothing = [0] * len(kw)
    courses = [([0] * start + cycle + nothing)[: len(kw)] for start in range(round(3 / h) + 1)]
    assert kw in courses or (
        kw == nothing and name in {shortfall["what"] for shortfall in plan["shortfalls"]}
    )


def replay_interruptible(unit, name, plan, h):
    kw = [-round(flow, 4) for flow in plan["flows"][name]["power"]]
    assert set(kw) <= {0, unit["power"]}
    spells = [(power, h * len(list(steps))) for power, steps in groupby(kw)]
    if name not in {shortfall["what"] for shortfall in plan["shortfalls"]}:
        assert all(hours <= hours_in(unit["max_pause"]) for power, hours in spells if not power)
        assert all(hours >= hours_in(unit["min_up"]) for power, hours in spells[1:-1] if power)
    return kw.count(0) * h * unit["power"] * unit["pause_cost"]


def replay_reserve(units, share, plan, series):
    """The full load of what runs on the heat bus; a machine that is warming up could only add to it."""
    for t, demand in enumerate(series["heat"]):
        capacity = 0
        for name, on in plan["running"].items():
            unit = units.get(name) or units[name.rpartition("_")[0]]
            if on[t] and ("outputs" in unit or "modes" in unit):
                mode = list(unit.get("modes", {"": unit}).values())[plan["mode"][name][t] - 1]
                capacity += max(points_of(mode, series, t).get("heat", [0]))
        assert capacity >= (1 + share) * demand - EPS


def replay_unit(unit, name, plan, series, h):
    """What the unit costs."""
    if unit["type"] in ("grid", "supply"):
        return replay_grid(unit, name, plan, series, h)
    if unit["type"] in ("tank", "battery"):
        return replay_store(unit, name, plan, h)
    if unit["type"] in ("demand", "source"):
        return replay_load_or_source(unit, name, plan, series, h)
    if unit["type"] in ("pv", "solar_thermal", "wind", "hydro"):
        source = {"type": "source", "bus": unit["bus"], "power": "offer", "curtailable": True}
        return replay_load_or_source(source, name, plan, {"offer": on_offer(unit, series)}, h)
    if unit["type"] == "shiftable":
        replay_shiftable(unit, name, plan, h)
        return 0
    if unit["type"] == "interruptible":
        return replay_interruptible(unit, name, plan, h)
    if "count" in unit:
        machines = enumerate(unit["initial"], start=1)
        return sum(replay_converter(unit, start, f"{name}_{n}", plan, series, h, n) for n, start in machines)
    return replay_converter(unit, unit.get("initial", {}), name, plan, series, h)


def replay(units, buses, step, series, plan):
    cost = sum(replay_unit(unit, name, plan, series, hours_in(step)) for name, unit in units.items())
    assert plan["cost"] == approx(cost, abs=1e-3)
    short = {shortfall["what"] for shortfall in plan["shortfalls"]}
    if "reserve" in buses["heat"] and "heat" not in short:
        replay_reserve(units, buses["heat"]["reserve"], plan, series)
    for bus, dumped in plan["dumped"].items():
        total = sum(
            (np.array(flows[bus]) for flows in plan["flows"].values() if bus in flows), np.zeros(len(dumped))
        )
        assert total == approx(dumped, abs=EPS)
        if bus not in short:
            assert total.min() >= -EPS and (buses.get(bus, {}).get("dump") or total.max() <= EPS)
