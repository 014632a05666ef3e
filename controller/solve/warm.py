"""The last plan as the start for the next."""

from collections.abc import Mapping

import numpy as np

from controller.model.problem import Problem
from controller.plan import Plan
from controller.situation import Situation
from controller.timeline import INSTANT, Bools, Floats, Ints, Timeline

SEARCHES_PER_HORIZON = 12
DRIFT = 0.03  # a profile's mean change, against its mean size, that calls for a search
JUMP = 0.25  # and its change in any one step, against its largest value


def same_steps(earlier: Timeline, later: Timeline) -> Ints:
    """For each step of `later`, the step of `earlier` in which it begins, or the nearest."""
    return np.clip(np.searchsorted(earlier.edges, later.starts + INSTANT) - 1, 0, len(earlier) - 1)


def shifted_decisions(problem: Problem, previous: Plan, timeline: Timeline, width: int) -> Floats:
    """The last plan's whole numbers in this program's columns; NaN where it has none."""
    decisions, steps = np.full(width, np.nan), same_steps(previous.timeline, timeline)
    for variable in problem.variables:
        if variable.whole:
            earlier = (
                variable.recall(previous) if variable.recall else previous.seed.decisions.get(variable.name)
            )
            decisions[variable.place] = np.nan if earlier is None else np.asarray(earlier)[steps]
    return decisions


def search_is_due(searched: Situation | None, now: Situation) -> bool:
    """Whether enough is new, since the decisions were last open to change, to open them again."""
    if searched is None or searched.holds != now.holds:
        return True
    earlier, timeline = searched.timeline, now.timeline
    if (
        not 0
        <= timeline.start - earlier.start
        < (earlier.end - earlier.start) / SEARCHES_PER_HORIZON - INSTANT
    ):
        return True
    steps = same_steps(earlier, timeline)[timeline.before(earlier.end)]
    return any(_changed(searched.profiles[name], profiles, steps) for name, profiles in now.profiles.items())


def _changed(earlier: Mapping[str, Floats], later: Mapping[str, Floats], steps: Ints) -> bool:
    if earlier.keys() != later.keys():
        return True
    for key, values in later.items():
        old, new = earlier[key][steps], values[: len(steps)]
        if (differs := old != new).any():
            if not (np.isfinite(old[differs]).all() and np.isfinite(new[differs]).all()):
                return True
            change, size = np.abs(new[differs] - old[differs]), np.abs(old[np.isfinite(old)])
            if change.sum() > DRIFT * size.sum() or change.max() > JUMP * size.max():
                return True
    return False


def widened(marked: Bools, whole: Bools, steps: int, reach: int) -> Bools:
    """The decisions within `reach` steps of a marked one of the same variable."""
    table = marked[whole].reshape(-1, steps)
    wider = table.copy()
    for lag in range(1, reach + 1):
        wider[:, lag:] |= table[:, :-lag]
        wider[:, :-lag] |= table[:, lag:]
    result = np.zeros_like(marked)
    result[whole] = wider.ravel()
    return result


def switches(decisions: Floats, whole: Bools, steps: int) -> Bools:
    """The decisions on either side of a change, and each variable's first."""
    table = decisions[whole].reshape(-1, steps)
    changes = np.diff(table, axis=1, prepend=np.nan) != 0
    changes[:, :-1] |= changes[:, 1:].copy()
    result = np.zeros_like(whole)
    result[whole] = changes.ravel()
    return result
