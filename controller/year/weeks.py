"""The rest of a year as weeks, and the few typical ones that stand for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stoker.controller.forecast.roles import role_of
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR, INSTANT, Floats, Ints, Timeline

WEEK = 7 * DAY
CLUSTERING_ROUNDS = 30
MOST_RESCALING = 1.5


def week_step(plant: Plant) -> float:
    """Finer steps would cost much time and change little in a year's totals."""
    return max(plant.control.step, HOUR)


def weeks_between(start: float, end: float, step: float, zone: str) -> list[Timeline]:
    """The last may be short."""
    edges = Timeline.regular(start, end - start, step, zone).edges
    edges[-1] = end
    steps = max(1, round(WEEK / step))
    return [
        Timeline(edges[first : first + steps + 1], step, zone) for first in range(0, len(edges) - 1, steps)
    ]


@dataclass(frozen=True, eq=False)
class TypicalWeeks:
    """Clusters the remaining weeks of the year into a few typical ones."""

    real: tuple[Timeline, ...]
    kinds: Ints  # for each real week, the place of its typical one
    inputs: tuple[PlanInputs, ...]  # of each typical week

    @classmethod
    def of(cls, plant: Plant, series: Mapping[str, Series], weeks: list[Timeline]) -> Self:
        """The series must cover the weeks. A short last week stands for itself."""
        means = [{name: series[name].mean_over(week.edges) for name in plant.series_names} for week in weeks]
        whole = sum(len(week) == len(weeks[0]) for week in weeks)
        groups = _clusters(means[:whole], plant) + [[n] for n in range(whole, len(weeks))]
        kinds, inputs = np.zeros(len(weeks), dtype=np.int64), []
        for kind, group in enumerate(groups):
            kinds[group], week = kind, weeks[group[0]]
            profiles = plant.profiles(week, _with_mean_loads(plant, [means[n] for n in group]))
            inputs.append(PlanInputs(week, profiles, plant.initial_state(week.start), goes_on=True))
        return cls(tuple(weeks), kinds, tuple(inputs))

    @property
    def are_exact(self) -> bool:
        """Whether each real week stands for itself."""
        return len(self.inputs) == len(self.kinds)

    def place_at(self, time: float) -> int:
        """Of the real week that is under way."""
        return max(int(np.searchsorted([week.start for week in self.real], time + INSTANT)) - 1, 0)

    def counts(self, first: int) -> Floats:
        """How many of the real weeks from this one on each typical week stands for."""
        return np.bincount(self.kinds[first:], minlength=len(self.inputs)).astype(float)


def joined_steps(weeks: Sequence[Timeline]) -> Timeline:
    return replace(weeks[0], edges=np.concatenate([*(week.starts for week in weeks), [weeks[-1].end]]))


def _clusters(weeks: list[dict[str, Floats]], plant: Plant) -> list[list[int]]:
    """k-means on the series, each scaled to its spread. Each group has its most central week first."""
    count = plant.yearly.typical_weeks
    if len(weeks) <= count:
        return [[n] for n in range(len(weeks))]
    tables = [np.array([week[name] for week in weeks]) for name in plant.series_names]
    points = np.hstack([np.zeros((len(weeks), 1)), *(table / (table.std() or 1.0) for table in tables)])
    along_the_main_axis = np.argsort(
        np.linalg.svd(points - points.mean(axis=0), False)[0][:, 0], kind="stable"
    )
    groups = np.array_split(along_the_main_axis, count)
    for _ in range(CLUSTERING_ROUNDS):
        distances = np.array([((points - points[group].mean(axis=0)) ** 2).sum(axis=1) for group in groups])
        nearest = distances.argmin(axis=0)
        members = [(kind, np.flatnonzero(nearest == kind)) for kind in np.unique(nearest)]
        groups = [group[np.argsort(distances[kind, group], kind="stable")] for kind, group in members]
    return [group.tolist() for group in groups]


def _with_mean_loads(plant: Plant, group: list[dict[str, Floats]]) -> dict[str, Floats]:
    """The first week, which keeps its peaks as a mean week would not, with the group's mean energy."""
    values = dict(group[0])
    for name in values:
        if role_of(plant, name) in ("load", "generation") and values[name].mean() > 0:
            ratio = np.mean([week[name].mean() for week in group]) / values[name].mean()
            values[name] = values[name] * np.clip(ratio, 1 / MOST_RESCALING, MOST_RESCALING)
    return values
