"""Seeded random plants that use every key together. They are dictionaries, as a plant file would give."""

import random

SKY = {"irradiance": {"series": "sun", "scale": 15}, "air_temperature": "air"}
OTHER_KINDS = (
    {"type": "pv", "bus": "power", "peak_power": 50, **SKY},
    {"type": "solar_thermal", "bus": "heat", "area": 100, **SKY},
    {
        "type": "wind",
        "bus": "power",
        "wind_speed": {"series": "sun", "scale": 0.5},
        "curve": {"speed": [3, 12, 25], "power": [0, 40, 40]},
    },
    {"type": "hydro", "bus": "power", "flow": {"series": "load", "scale": 0.01}, "head": 5, "max_flow": 1},
    {
        "type": "shiftable",
        "bus": "power",
        "cycle": [{"power": 30, "for": "1h"}, {"power": 10, "for": "1h"}],
        "window": {"from": "22:00", "until": "03:00"},
    },
    {
        "type": "interruptible",
        "bus": "power",
        "power": 20,
        "max_pause": "1h",
        "min_up": "2h",
        "pause_cost": 0.1,
    },
)


def random_converter(rng, tiny=False):
    kind = rng.choice(["chp", "boiler", "heat_pump"])
    unit = {"type": kind}
    if not tiny and rng.random() < 0.2:
        unit["modes"] = {"one": _points(rng, kind), "other": _points(rng, rng.choice(["chp", "chiller"]))}
    else:
        unit |= _points(rng, kind, plain=tiny)
    hours = lambda: rng.choice(["30min", "1h", "90min", "2h", "3h"])  # noqa: E731
    optional = {
        "min_up": hours,
        "min_down": hours,
        "start_cost": lambda: rng.choice([rng.randint(1, 20), _start_kinds(rng, tiny)]),
        "energy_cost": lambda: rng.choice([0.005, 0.02]),
        "hourly_cost": lambda: rng.randint(1, 5),
        "start_energy": lambda: {rng.choice(["gas", "power"]): rng.randint(5, 40)},
        "max_starts_per_day": lambda: rng.randint(0, 2),
        "available": lambda: "available",
        "standby": lambda: {"power": 2},
    }
    if not tiny:
        optional |= {
            "count": lambda: rng.randint(2, 3),
            "ramp_up": lambda: rng.choice([0.2, 0.5, 1]),
            "ramp_down": lambda: rng.choice([0.2, 0.5, 1]),
            "start_output": lambda: rng.randint(60, 100),
        }
    unit |= {
        key: make() for key, make in optional.items() if rng.random() < (0.4 if key == "count" else 0.25)
    }
    if rng.random() < 0.08:
        unit["must_run"] = True
    starts = [{"running": rng.random() < 0.4, "for": hours()} for _ in range(unit.get("count", 1))]
    return unit | {"initial": starts if len(starts) > 1 else starts[0]}


def _start_kinds(rng, tiny):
    kinds = [
        {"after": after, "cost": rng.randint(0, 30)} for after in ("0h", "2h", "4h")[: rng.randint(2, 3)]
    ]
    if not tiny and rng.random() < 0.4:
        kinds[-1] |= rng.choice([{"delay": "1h"}, {"ramp_up": 1.0}, {"delay": "2h", "ramp_up": 2.0}])
    return kinds


def _points(rng, kind, plain=False):
    outputs = {"chp": ["power", "heat"], "chiller": ["cold"]}.get(kind, ["heat"])
    source, ratio = ("gas", 2.8 if kind == "chp" else 1.1) if kind in ("chp", "boiler") else ("power", 0.3)
    if rng.random() < 0.3:
        full = rng.randint(80, 150)
        mode = {"inputs": {source: full * ratio}, "outputs": dict.fromkeys(outputs, full)}
        mode |= {"min_load": rng.choice([0.2, 0.4])} if rng.random() < 0.6 else {}
    else:
        loads = [rng.choice([0, 30, 50]), *sorted(rng.sample(range(60, 200, 10), rng.randint(1, 3)))]
        loads = [50] if rng.random() < 0.15 else loads

        def bent(scale):
            return [round(load * scale * rng.uniform(0.85, 1.15), 1) for load in loads]

        mode = {"inputs": {source: bent(ratio)}, "outputs": {bus: bent(1.2) for bus in outputs}}
        mode["outputs"][outputs[0]] = loads
        mode |= {"region": True} if not plain and rng.random() < 0.2 else {}
    if not plain and rng.random() < 0.25:
        mode["correction"] = {
            "series": "air",
            "at": [0, 20],
            "scale": {outputs[0]: [0.9, 1.1], source: [1, 1.05]},
        }
    return mode


def random_store(rng, bus):
    store = {"type": "tank" if bus == "heat" else "battery", "bus": bus, "capacity": rng.randint(50, 400)}
    optional = {
        "min_soc": 0.2,
        "max_soc": 0.8,
        "max_charge": rng.randint(20, 100),
        "max_discharge": rng.randint(20, 100),
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.85,
        "loss_per_hour": 0.02,
        "energy_cost": 0.01,
        "initial": {"soc": rng.choice([0, 0.1, 0.6, 1])},
        "reserve_soc": 0.3,
        "targets": [{"at": "01:00", "soc": 0.7}],
        **rng.choice([{"final_soc": 0.5}, {"end_value": 0.08}]),
    }
    store |= {key: value for key, value in optional.items() if rng.random() < 0.4}
    if {"max_charge", "max_discharge"} <= store.keys() and rng.random() < 0.6:
        store["taper"] = {"charge_from": 0.5, "discharge_from": 0.5, "floor": 0.1}
    elif bus == "heat" and rng.random() < 0.3:
        store = {key: value for key, value in store.items() if key not in ("capacity", "loss_per_hour")}
        store["vessel"] = {"volume": 5, "usable_temperature": 60, "full_temperature": 90, "u_value": 5}
    return store


def random_plant(seed):
    """Units, bus keys, the step and the series."""
    rng = random.Random(seed)
    steps = rng.randint(1, 10)
    grid = {"type": "grid", "bus": "power", "buy": "buy"}
    grid |= rng.choice([{}, {"sell": "sell"}, {"sell": "sell", "max_export": 60, "max_import": "limit"}])
    units = {
        "grid": grid,
        "gas": {"type": "supply", "bus": "gas", "buy": 0.05}
        | rng.choice([{}, {}, {"max_daily_import": 900}]),
        "load": {"type": "demand", "bus": "power", "power": "load"}
        | rng.choice([{}, {"unserved_cost": 0.25}]),
        "heating": {"type": "demand", "bus": "heat", "power": "heat"},
        "roof": {"type": "source", "bus": "power", "power": "sun", "curtailable": rng.random() < 0.8},
    }
    units |= {f"machine{n}": random_converter(rng) for n in range(rng.randint(1, 3))}
    units |= {f"{bus}_store": random_store(rng, bus) for bus in ("heat", "power") if rng.random() < 0.6}
    if rng.random() < 0.7:
        units["backup"] = {"type": "boiler", "inputs": {"gas": 400}, "outputs": {"heat": 300}}
    buses = {"heat": {"dump": rng.random() < 0.5}, "cold": {"dump": True}}
    if rng.random() < 0.2:
        buses["heat"]["reserve"] = 0.1
    step, series = rng.choice(["1h", "30min"]), random_series(rng, steps)
    units |= {unit["type"]: unit for unit in OTHER_KINDS if rng.random() < 0.25}
    if rng.random() < 0.25:
        units["machine0"]["maintenance"] = [
            {"from": "2026-01-11T23:10", "until": "2026-01-12T00:30", "machine": 1}
        ]
    return units, buses, step, series


def random_series(rng, steps):
    spans = {"buy": (-0.1, 0.4), "sell": (-0.1, 0.3), "load": (0, 120), "heat": (0, 220), "sun": (0, 60)}
    spans |= {"air": (-5, 25), "limit": (100, 300)}
    series = {name: [round(rng.uniform(*span), 3) for _ in range(steps)] for name, span in spans.items()}
    return series | {"available": [float(rng.random() < 0.8) for _ in range(steps)]}
