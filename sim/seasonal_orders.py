"""A switch-on order for each season, as in Bahlawan et al. A season is a set of modes that cannot run."""

from collections.abc import Sequence

import numpy as np

from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter, factor
from stoker.sim.result import Result

Season = frozenset[tuple[str, int]]  # each machine and mode, from 1, that is out of season


def best_order_by_season(
    plant: Plant, span: PlanInputs, runs: Sequence[Result]
) -> dict[Season, tuple[str, ...]]:
    """From runs that each kept one order throughout. Empty if one order is the best in every season."""
    is_off = {
        (name, mode): factor(span.profiles[name], curve, curve.output_bus) <= 0
        for name, unit in plant.of_kind(Converter).items()
        for mode, curve in enumerate(unit.curves, start=1)
        if curve.is_seasonal
    }
    seasons = [
        frozenset(key for key, off in is_off.items() if off[step]) for step in range(len(span.timeline))
    ]
    least_unserved = min(run.rank()[0] for run in runs)
    serving, orders = [run for run in runs if run.rank()[0] == least_unserved], {}
    for season in dict.fromkeys(seasons):
        steps = np.array([each == season for each in seasons])
        orders[season] = serving[int(np.argmin([run.history.cost[steps].sum() for run in serving]))].order
    return orders if len(set(orders.values())) > 1 else {}
