"""The best way to run a plant over a span, with every series known in advance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil, isclose

from stoker.adapters.solver_process import SolverProcess
from stoker.controller.billing.books import open_books
from stoker.controller.plan import Plan
from stoker.controller.plan_billing import books_after
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.store import Store
from stoker.controller.series import Series
from stoker.controller.solve.dp.stretches import state_after
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.solve.solvers import SOLVERS
from stoker.controller.timeline import DAY, Timeline
from stoker.sim.backtest import Progress, steps_between
from stoker.sim.record import Record, worth_of_stored

KEPT = 168  # steps of each window
LOOK_BEYOND = 3 * DAY
FINEST_GAP = 0.002
TIES = 1e-4  # the share of a cost that the optimiser's tie-breakers may add to it


@dataclass(frozen=True, eq=False)
class Hindsight:
    """The optimum over a span with perfect foresight."""

    record: Record
    net_cost: float
    windows: int
    bound: float | None  # proven: no plan in the optimiser's model has a lower net cost


def hindsight(
    plant: Plant,
    series: Mapping[str, Series],
    start: float,
    end: float,
    progress: Progress | None = None,
    most_nodes: int | None = None,
) -> Hindsight:
    """A short span is solved whole, which proves a bound. A long one is planned in overlapping windows.

    `most_nodes` limits each search in a way that is the same on any computer.
    """
    steps = steps_between(plant, start, end)
    worth = worth_of_stored(plant, PlanInputs.from_series(plant, steps, series).profiles)
    plant, windows = _valuing(plant, worth), _windows(steps, plant.control.horizon)
    state, books, plans = plant.initial_state(start), open_books(plant, start), []
    with SolverProcess(plant) as solver:
        for done, window in enumerate(windows, start=1):
            if progress:
                progress(done, len(windows))
            now = PlanInputs.from_series(plant, window, series, state)
            now = replace(now, books=books, goes_on=done < len(windows))
            plans.append((now, plan := solver.plan(PlanRequest(now, effort=_effort(plant, most_nodes)))))
            kept = replace(plan, timeline=window.until(window.edges[: KEPT + 1][-1]))
            state, books = dict(state_after(plant, state, kept)), books_after(plant, now, plan, KEPT)
    record = Record.of_plans(plant, plans, "hindsight")
    net_cost = record.cost - record.stored_worth(worth)
    bound = _bound(plan, net_cost) if len(windows) == 1 else None
    return Hindsight(record, net_cost, len(windows), bound)


def _valuing(plant: Plant, worth: Mapping[str, float]) -> Plant:
    """With stores valued at the end as a comparison values them, so that it minimises the same net cost."""
    units = {
        name: unit.model_copy(update={"end_value": worth[name], "final_soc": None})
        if isinstance(unit, Store)
        else unit
        for name, unit in plant.units.items()
    }
    return plant.model_copy(update={"units": units})


def _windows(steps: Timeline, horizon: float) -> list[Timeline]:
    """Each looks at least as far beyond the steps that are kept as the controller would."""
    beyond = ceil(max(horizon, min(LOOK_BEYOND, KEPT * steps.step / 2)) / steps.step)
    firsts = range(0, max(len(steps) - beyond, 1), KEPT)
    return [replace(steps, edges=steps.edges[first : first + KEPT + beyond + 1]) for first in firsts]


def _effort(plant: Plant, most_nodes: int | None) -> Effort:
    control = plant.control
    solver = control.solver if control.solver in SOLVERS else Effort.solver
    return Effort(
        solver, max(control.gap, FINEST_GAP), max(control.time_limit, Effort.time_limit), most_nodes
    )


def _bound(plan: Plan, net_cost: float) -> float | None:
    """None where something besides money was minimised: a shortfall, or a footprint."""
    if (
        plan.gap is None
        or plan.shortfalls
        or not isclose(plan.objective, net_cost, rel_tol=TIES, abs_tol=0.01)
    ):
        return None
    return net_cost - plan.gap * abs(plan.objective)
