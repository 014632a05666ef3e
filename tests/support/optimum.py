"""Random small plants, and their true optimum by a model that shares no code with Stoker's.

An engine, a boiler, a grid and perhaps a tank. The whole span is one mixed-integer program in SciPy, with the
yearly rules as hard constraints.
"""

from dataclasses import dataclass, field, replace
from datetime import datetime
from math import ceil, inf

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series

NEW_YEAR = datetime.fromisoformat("2027-01-01T00:00:00+00:00").timestamp()
GAS, FEES, BOILER = 0.05, 0.09, 0.85
FUEL, POWER, HEAT = (385, 690), (125, 250), (195, 320)  # kW at the lowest and at full load
REFERENCE_POWER, REFERENCE_HEAT = 0.525, 0.9
STORED_HEAT = 0.04  # the worth of a kWh that is left in the tank
KINDS = ("one start", "two starts", "starts", "hours", "fuel", "efficiency", "saving", "several", "optional")
VARIABLES = ("on", "start", "load", "boiler", "dump", "level", "buy", "sell")


@dataclass(frozen=True)
class Case:
    hours: int  # in a step
    electricity: np.ndarray
    heat: np.ndarray
    spot: np.ndarray  # per kWh
    dump: bool
    tank: float
    start_cost: float
    min_up: int  # hours
    scale: float = 1.0  # of the engine
    budgets: dict = field(default_factory=dict)  # quantity → limit
    thresholds: dict = field(default_factory=dict)  # the keys of a cogeneration rule
    totals: dict = field(default_factory=dict)

    @property
    def start(self):
        return NEW_YEAR - len(self.heat) * self.hours * 3600

    @property
    def series(self):
        columns = {"electricity": self.electricity, "heat": self.heat, "spot": self.spot}
        return {name: Series.regular(self.start, self.hours * 3600, v) for name, v in columns.items()}

    @property
    def file(self):
        def scaled(points):
            return [self.scale * kw for kw in points]

        units = {
            "grid": {
                "type": "grid",
                "bus": "power",
                "buy": {"series": "spot", "offset": FEES},
                "sell": "spot",
            },
            "gas": {"type": "supply", "bus": "gas", "buy": GAS},
            "boiler": {"type": "boiler", "inputs": {"gas": 2000}, "outputs": {"heat": 2000 * BOILER}},
            "load": {"type": "demand", "bus": "power", "power": "electricity"},
            "heating": {"type": "demand", "bus": "heat", "power": "heat"},
            "engine": {
                "type": "chp",
                "inputs": {"gas": scaled(FUEL)},
                "outputs": {"power": scaled(POWER), "heat": scaled(HEAT)},
                "min_up": f"{self.min_up}h",
                "start_cost": self.scale * self.start_cost,
                "hourly_cost": self.scale * 4,
            },
        }
        if self.tank:
            units["tank"] = {"type": "tank", "bus": "heat", "capacity": self.tank, "end_value": STORED_HEAT}
        references = {"reference_power": REFERENCE_POWER, "reference_heat": REFERENCE_HEAT}
        return {
            "version": 1,
            "control": {"step": f"{self.hours}h", "horizon": "24h", "time_limit": "10s"},
            "buses": {
                "power": {"carrier": "electricity"},
                "heat": {"carrier": "heat", "dump": self.dump},
                "gas": {"carrier": "fuel"},
            },
            "units": units,
            "yearly": {
                "budgets": {w: {"per": f"engine.{w}", "at_most": limit} for w, limit in self.budgets.items()},
                "cogeneration": {"chp": {"unit": "engine", **references, **self.thresholds}}
                if self.thresholds
                else {},
            },
            "totals": {"year": {f"engine.{what}": total for what, total in self.totals.items()}},
        }

    @property
    def plant(self):
        return Plant.model_validate(self.file)


@dataclass(frozen=True)
class Optimum:
    cost: float  # of a plan that keeps the rules
    bound: float  # no such plan costs less
    totals: dict


def random_site(random, days, hours):
    """Loads and prices with a daily shape, spells of weather, and noise."""
    clock, steps = np.arange(0, days * 24, hours), days * 24 // hours
    daily = np.sin((clock - 8) * np.pi / 12)

    def spells(spread):
        return np.interp(
            clock, np.arange(0, days * 24 + 72, 72), random.normal(0, spread, ceil(days / 3) + 1)
        )

    return Case(
        hours,
        electricity=np.clip(260 + 90 * daily + random.normal(0, 25, steps), 40, None),
        heat=np.clip(
            random.uniform(170, 380) - 60 * daily + spells(110) + random.normal(0, 20, steps), 0, None
        ),
        spot=np.clip(0.07 + 0.045 * daily + spells(0.035) + random.normal(0, 0.012, steps), 0.001, None),
        dump=bool(random.random() < 0.6),
        tank=float(random.choice([0, 800, 2000])),
        start_cost=float(random.choice([0, 8, 25])),
        min_up=int(random.choice([1, 2, 4])),
    )


def random_case(seed, hours=1, days=None):
    """The rules are set inside what the engine would do without them, so that they bind."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    case = random_site(random, days or int(random.integers(14, 29)), hours)
    if kind in ("efficiency", "saving", "several", "optional"):
        case = replace(case, dump=True)
    free = optimum(case, gap=0.01).totals
    earlier = float(random.choice([0, 0, 4]))  # a start in mid-year: so many spans like this one are over
    budgets, thresholds = {}, {}
    if "start" in kind or kind == "several":
        budgets["starts"] = {"one start": 1, "two starts": 2}.get(kind, int(random.integers(3, 12)))
    for what in {"hours": ["hours"], "fuel": ["fuel"], "several": ["hours"]}.get(kind, []):
        budgets[what] = round(free[what] * random.uniform(0.35, 0.9))
    fuel = max(free["fuel"], 1.0)
    if kind in ("efficiency", "several", "optional"):
        unruled = (free["power"] + free["useful_heat"]) / fuel
        thresholds["efficiency"] = round(unruled + (0.824 - unruled) * random.uniform(0.3, 0.9), 4)
    if kind in ("saving", "several"):
        unruled = 1 - fuel / max(free["power"] / REFERENCE_POWER + free["useful_heat"] / REFERENCE_HEAT, 1.0)
        thresholds["saving"] = round(max(unruled + (0.165 - unruled) * random.uniform(0.3, 0.9), 0.0), 4)
    if thresholds:
        thresholds["credit"] = float(random.choice([0.0002, 0.002] if kind == "optional" else [0, 0.02]))
        thresholds["optional"] = kind == "optional"
    totals = {what: float(round(earlier * limit)) for what, limit in budgets.items() if earlier}
    budgets = {what: limit + totals.get(what, 0) for what, limit in budgets.items()}
    if thresholds and earlier:
        share = max(thresholds.get("efficiency", 0), _efficiency_for(thresholds.get("saving", 0)))
        share += random.uniform(-0.0004, 0.002)  # a little behind, or ahead
        totals |= {"fuel": earlier * fuel, "power": 0.36 * earlier * fuel}
        totals["useful_heat"] = (share - 0.36) * earlier * fuel
    return replace(case, budgets=budgets, thresholds=thresholds, totals=totals)


def _efficiency_for(saving):
    """At 36 % of power."""
    return 0.36 + (1 / (1 - saving) - 0.36 / REFERENCE_POWER) * REFERENCE_HEAT


def earlier_credit(case):
    power, heat, fuel = (case.totals.get(what, 0) for what in ("power", "useful_heat", "fuel"))
    return case.thresholds.get("credit", 0) * (power / REFERENCE_POWER + heat / REFERENCE_HEAT - fuel)


def best_of(case, gap=1e-3):
    """With an optional rule given up if that is cheaper, even after paying back what it has earned."""
    kept = optimum(case, gap)
    if not case.thresholds.get("optional"):
        return kept
    free, owed = optimum(replace(case, thresholds={}), gap), earlier_credit(case)
    free = replace(free, cost=free.cost + owed, bound=free.bound + owed)
    return (
        free
        if kept is None
        else replace(min(kept, free, key=lambda o: o.cost), bound=min(kept.bound, free.bound))
    )


def optimum(case, gap=1e-3, cyclic=False, seconds=5):
    """None if the rules cannot be kept. If `cyclic`, the span repeats, and so ends as it began."""
    steps, h = len(case.heat), case.hours
    one = sparse.identity(steps, format="csr")
    before = sparse.eye(steps, k=-1) + (sparse.eye(steps, k=steps - 1) if cyclic else 0 * one)

    def term(**blocks):
        return sparse.hstack([blocks.get(name, 0 * one) for name in VARIABLES], format="csr")

    def engine(points):
        return case.scale * term(on=points[0] * one, load=(points[1] - points[0]) * one)

    fuel, power, heat = engine(FUEL), engine(POWER), engine(HEAT)
    amounts = {
        "hours": h * term(on=one),
        "starts": term(start=one),
        "fuel": h * fuel,
        "power": h * power,
        "useful_heat": h * (heat - term(dump=one)),
    }
    amounts = {name: np.asarray(rows.sum(axis=0)).ravel() for name, rows in amounts.items()}
    opening = np.append(0.0 if cyclic else case.tank / 2, np.zeros(steps - 1))
    recent, shifted = one, one
    for _ in range(ceil(case.min_up / h) - 1):
        recent = recent + (shifted := before @ shifted)
    needed = case.heat - opening / h
    rows = [
        LinearConstraint(power + term(buy=one, sell=-one), case.electricity, case.electricity),
        LinearConstraint(heat + term(boiler=one, dump=-one, level=(before - one) / h), needed, needed),
        LinearConstraint(term(load=one, on=-one), -inf, 0),
        LinearConstraint(term(dump=one) - heat, -inf, 0),
        LinearConstraint(term(on=one - before, start=-one), -inf, 0),
        LinearConstraint(term(start=recent, on=-one), -inf, 0),
    ]
    separately = {"power": 1 / REFERENCE_POWER, "useful_heat": 1 / REFERENCE_HEAT}
    conditions = [({what: 1.0}, limit) for what, limit in case.budgets.items()]
    if "efficiency" in case.thresholds:
        conditions.append(({"fuel": case.thresholds["efficiency"], "power": -1, "useful_heat": -1}, 0))
    if "saving" in case.thresholds:
        weights = {what: -kwh for what, kwh in separately.items()}
        conditions.append((weights | {"fuel": 1 / (1 - case.thresholds["saving"])}, 0))
    for weights, limit in conditions:
        room = limit - sum(weight * case.totals.get(what, 0) for what, weight in weights.items())
        rows.append(
            LinearConstraint(sum(weight * amounts[what] for what, weight in weights.items()), -inf, room)
        )

    def by_step(**values):
        return np.concatenate([np.broadcast_to(values.get(name, 0.0), steps) for name in VARIABLES]).astype(
            float
        )

    cost = h * by_step(boiler=GAS / BOILER, buy=case.spot + FEES, sell=-case.spot) + GAS * amounts["fuel"]
    cost += case.scale * (4 * amounts["hours"] + case.start_cost * amounts["starts"])
    saved = sum(kwh * amounts[what] for what, kwh in separately.items()) - amounts["fuel"]
    cost -= case.thresholds.get("credit", 0) * saved
    offset = 0.0 if cyclic else STORED_HEAT * case.tank / 2
    cost[(VARIABLES.index("level") + 1) * steps - 1] -= 0.0 if cyclic else STORED_HEAT
    upper = by_step(
        on=1,
        start=1,
        load=1,
        boiler=2000 * BOILER,
        dump=inf if case.dump else 0,
        level=case.tank,
        buy=inf,
        sell=inf,
    )
    options = {"mip_rel_gap": gap, "time_limit": seconds}
    found = milp(cost, constraints=rows, integrality=by_step(on=1), bounds=Bounds(0, upper), options=options)
    if found.x is None:
        assert found.status == 2, found.message
        return None
    totals = {what: float(row @ found.x) for what, row in amounts.items()}
    return Optimum(found.fun + offset, found.mip_dual_bound + offset, totals)
