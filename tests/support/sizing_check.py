"""`stoker size` on a small random space of designs, beside the true optimum of every design in it."""

import json
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

import stoker
from tests.support.optimum import optimum, random_site

ENGINES, TANKS = (150, 250, 400), (0, 1000, 4000, 16000)
ANNUITY = 0.05 / (1 - 1.05**-15)


@dataclass(frozen=True)
class Errors:
    days: int
    choice: float  # how far the chosen design's true annual cost is above the best, as a share of that
    difference: float  # the worst error in the difference of two designs' operation, as a share of the bill


def sizing_errors(seed, folder, hours=1, days=None, engines=ENGINES):
    random = np.random.default_rng(seed)
    days = days or int(random.integers(3, 29))
    case = replace(random_site(random, days, hours), tank=1000)
    per_kw, per_kwh = float(random.uniform(300, 1500)), float(random.uniform(1, 15))
    sizing = {
        "interest": 0.05,
        "lifetime": 15,
        "price_change": 0,
        "step": f"{hours}h",
        "units": {
            "engine": {"output": {"sizes": list(engines), "investment": {"price": per_kw}}},
            "tank": {"capacity": {"sizes": list(TANKS), "investment": {"price": per_kwh}}},
        },
    }
    (path := folder / f"plant-{seed}.yaml").write_text(json.dumps(case.file | {"sizing": sizing}))
    times = pd.to_datetime(case.series["heat"].edges[:-1], unit="s", utc=True)
    table = pd.DataFrame({name: series.values for name, series in case.series.items()}, times)
    found = stoker.size(path, table, jobs=1, resume=folder / f"work-{seed}").summary["designs"]
    ours = {(d["sizes"]["engine.output"], d["sizes"]["tank.capacity"]): d["operating_cost"] for d in found}

    operation = {
        (kw, kwh): optimum(replace(case, scale=kw / 250, tank=kwh), gap=1e-3, cyclic=True).cost * 365 / days
        for kw, kwh in product(engines, TANKS)
    }
    annual = {
        (kw, kwh): cost + ANNUITY * (per_kw * kw + per_kwh * kwh) for (kw, kwh), cost in operation.items()
    }
    chosen, errors = next(iter(ours)), [cost - operation[design] for design, cost in ours.items()]
    return Errors(days, annual[chosen] / min(annual.values()) - 1, np.ptp(errors) / operation[chosen])
