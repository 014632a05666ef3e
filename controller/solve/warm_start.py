"""The last plan as the start for the next."""

from collections.abc import Mapping

import numpy as np

from stoker.controller.billing.ledger import PEAK
from stoker.controller.billing.settlement import PENALTY
from stoker.controller.model.problem import Problem
from stoker.controller.plan import Plan, Schedule
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.state import UnitState
from stoker.controller.timeline import INSTANT, Bools, Floats, Ints, Timeline

SEARCHES_PER_HORIZON = 6
DRIFT = 0.03  # a profile's mean change, against its mean size, that calls for a search
JUMP = 0.25  # and its change in any one step, against its largest value
OFF_COURSE = 0.1  # and a store's distance from its planned level
PETTY = 0.01  # money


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


def shifted_sides(problem: Problem, previous: Plan, timeline: Timeline) -> Floats | None:
    """The sides of the either-or rules that the last plan was held to; NaN where it was free."""
    sides, steps = previous.seed.sides, len(previous.timeline)
    if sides is None or len(sides) != len(problem.brackets) * steps:
        return None
    return sides.reshape(-1, steps)[:, same_steps(previous.timeline, timeline)].ravel()


def search_is_due(previous: Plan, now: PlanInputs) -> bool:
    """Whether enough is new, since the decisions were last open to change, to open them again."""
    searched, step = previous.seed.searched, previous.timeline.index_at(now.timeline.start)
    if searched is None or step is None or searched.holds != now.holds:
        return True
    if _agreements(searched) != _agreements(now):
        return True
    earlier, timeline = searched.timeline, now.timeline
    if (
        not 0
        <= timeline.start - earlier.start
        < (earlier.end - earlier.start) / SEARCHES_PER_HORIZON - INSTANT
    ):
        return True
    if any(_off_course(previous.units[name], state, step) for name, state in now.state.items()):
        return True
    steps = same_steps(earlier, timeline)[timeline.before(earlier.end)]
    return any(_changed(searched.profiles[name], profiles, steps) for name, profiles in now.profiles.items())


def is_charged_more(previous: Plan, kept: Plan) -> bool:
    """For peaks and imbalance. Kept decisions can always get by on those, however cheap a start."""
    to_come = previous.timeline.ends > kept.timeline.start + INSTANT
    charges = [item for item in kept.bill if item[1] in (PEAK, PENALTY) and item in previous.bill]
    return any(kept.bill[item].sum() > previous.bill[item][to_come].sum() + PETTY for item in charges)


def _agreements(now: PlanInputs) -> object:
    return now.books and (now.books.declared, now.books.promises, now.books.month.start)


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


def _off_course(schedule: Schedule, state: UnitState, step: int) -> bool:
    """Whether a unit is far from where the plan has it on either side of this step."""
    around = slice(max(step - 1, 0), step + 1)
    if schedule.soc is not None and state.soc is not None:
        planned = schedule.soc[around]
        return not planned.min() - OFF_COURSE <= state.soc <= planned.max() + OFF_COURSE
    return schedule.running is not None and state.running not in schedule.running[around]


def near_switches(decisions: Floats, marked: Bools, whole: Bools, steps: int) -> Bools:
    """The decisions that are `marked`, each variable's first, those beside a change, and their neighbours."""
    changes = np.diff(decisions[whole].reshape(-1, steps), axis=1, prepend=np.nan) != 0
    chosen = marked[whole].reshape(-1, steps) | changes
    chosen[:, :-1] |= changes[:, 1:]
    padded = np.pad(chosen, ((0, 0), (1, 1)))
    near = np.zeros_like(whole)
    near[whole] = (padded[:, :-2] | chosen | padded[:, 2:]).ravel()
    return near
