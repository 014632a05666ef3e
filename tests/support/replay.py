"""Replays a plan's JSON against the plant file's dictionaries with plain arithmetic. It uses none of the model."""

from collections import Counter
from math import exp, inf, pi

import numpy as np
from pytest import approx
from scipy.optimize import nnls

from controller.plant.values import parse_duration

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


def replay_converter(unit, initial, name, plan, series, h):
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


def replay(units, buses, step, series, plan):
    h, cost = hours_in(step), 0
    for name, unit in units.items():
        if unit["type"] in ("grid", "supply"):
            cost += replay_grid(unit, name, plan, series, h)
        elif unit["type"] in ("tank", "battery"):
            cost += replay_store(unit, name, plan, h)
        elif unit["type"] in ("demand", "source"):
            cost += replay_load_or_source(unit, name, plan, series, h)
        elif "count" in unit:
            machines = enumerate(unit["initial"], start=1)
            cost += sum(
                replay_converter(unit, start, f"{name}_{n}", plan, series, h) for n, start in machines
            )
        else:
            cost += replay_converter(unit, unit.get("initial", {}), name, plan, series, h)
    assert plan["cost"] == approx(cost, abs=1e-3)
    short = {shortfall["what"] for shortfall in plan["shortfalls"]}
    for bus, dumped in plan["dumped"].items():
        total = sum(
            (np.array(flows[bus]) for flows in plan["flows"].values() if bus in flows), np.zeros(len(dumped))
        )
        assert total == approx(dumped, abs=EPS)
        if bus not in short:
            assert total.min() >= -EPS and (buses.get(bus, {}).get("dump") or total.max() <= EPS)
