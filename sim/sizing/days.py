"""A few real days that stand for all."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import SITE
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import AnySource
from stoker.controller.timeline import Floats


@dataclass(frozen=True)
class TypicalDays:
    """Days are counted from the start of the study."""

    stand_ins: tuple[int, ...]  # for each day, the one that is planned in its place
    peaks: tuple[int, ...]  # these stand for themselves

    @property
    def days(self) -> tuple[int, ...]:
        return tuple(sorted(set(self.stand_ins)))


def typical_days(plant: Plant, whole: PlanInputs, days: int, count: int) -> TypicalDays:
    """The peak days, and the most central day of each of `count` groups of the rest (Ward's clustering)."""
    peaks = sorted(set(_peak_days(plant, whole, days)))
    stand_ins, rest = np.arange(days), np.setdiff1d(np.arange(days), peaks)
    if len(rest) > count:
        shapes = np.hstack([np.zeros((days, 1)), *_shapes(plant, whole, days)])[rest]
        groups = fcluster(linkage(shapes, "ward"), count, "maxclust")
        for group in np.unique(groups):
            members = shapes[groups == group]
            central = np.argmin(((members - members.mean(axis=0)) ** 2).sum(axis=1))
            stand_ins[rest[groups == group]] = rest[groups == group][central]
    return TypicalDays(tuple(stand_ins.tolist()), tuple(peaks))


def _peak_days(plant: Plant, whole: PlanInputs, days: int) -> Iterator[int]:
    """For each bus, the days of its highest step and of its most energy."""
    loads: dict[str, Floats] = {}
    for name, demand in plant.of_kind(Demand).items():
        loads[demand.bus] = loads.get(demand.bus, 0.0) + whole.profiles[name]["power"].reshape(days, -1)
    for load in loads.values():
        yield int(load.max(axis=1).argmax())
        yield int(load.sum(axis=1).argmax())


def _shapes(plant: Plant, whole: PlanInputs, days: int) -> Iterator[Floats]:
    """Each load, price, offer and correction that varies, with a row for each day and a spread of 1."""
    units = (
        name for name, unit in plant.units.items() if isinstance(unit, Demand | Grid | AnySource | Converter)
    )
    for name in (*(next(iter(plant.groups[name])) for name in units), SITE):
        for values in whole.profiles.get(name, {}).values():
            if np.isfinite(values).all() and np.ptp(values) > 0:
                yield (values / values.std()).reshape(days, -1)
