"""A shiftable load. `start` is 1 in the step at whose beginning a cycle starts.

    load = Σ earlier starts · the cycle's mean power in this step + the cycle in progress
    Σ starts within (the cycle's length + its rest) ≤ 1
    left = left before + cycles that become due − start − missed,   left = 0 when a window closes

A window that outlasts the horizon may keep as many cycles as still fit there. Their energy, and the end of a
cycle that the horizon cuts off, is a debt at the usual price on the bus, so that a plan does not put work
off merely to be rid of it.
"""

from collections.abc import Callable, Iterator
from math import inf

import casadi as ca
import numpy as np

from stoker.controller.model.blocks import Lookback
from stoker.controller.model.kinds import above, audit, formulate, wherever
from stoker.controller.model.problem import Priority, Problem, Stock, Vector, once, previous
from stoker.controller.model.shiftable_agenda import Agenda, agenda_of, mean_power, spacing
from stoker.controller.plan import Schedule
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.prices import replacement_prices
from stoker.controller.plant.state import Activity
from stoker.controller.plant.units.movable import lateness, meant_time
from stoker.controller.plant.units.shiftable import Shiftable
from stoker.controller.timeline import INSTANT, Bools, Floats, Timeline

AgendaOf = Callable[[PlanInputs], Agenda]


@formulate.register
def formulate_shiftable(unit: Shiftable, name: str, problem: Problem) -> None:
    agenda = once(lambda now: agenda_of(unit, name, now))
    start = problem.decision(f"{name}/start", upper=problem.given(lambda now: agenda(now).may_start))
    _keep_apart(unit, problem, agenda, start)
    _owe_the_rest(unit, name, problem, start, _count_cycles(unit, name, problem, agenda, start))

    past = Lookback(problem, unit.duration)
    fixed = problem.given(lambda now: _load(unit, now.timeline, agenda(now).fixed))
    load = fixed + past.sum(start, lambda now: mean_power(unit, past.ago(now), now.timeline.hours))
    unserved = problem.slack(name, "its cycle has no supply", Priority.DEMAND, fixed)
    problem.connect(unit.bus, unserved - load, max(phase.power for phase in unit.cycle))
    problem.buses[unit.bus].demand += load
    flow, started = problem.report(unserved - load), problem.report(start)

    def read(now: PlanInputs, table: Floats) -> dict[str, Schedule]:
        starts = (*agenda(now).fixed, *now.timeline.starts[table[started] > 0.5])
        return {name: Schedule({unit.bus: table[flow]}, running=_running(unit, now.timeline, starts))}

    problem.read_with(read)


def _keep_apart(unit: Shiftable, problem: Problem, agenda: AgendaOf, start: Vector) -> None:
    past = Lookback(problem, spacing(unit, problem.step_seconds))

    def too_recent(now: PlanInputs) -> Bools:
        return agenda(now).meant < agenda(now).freed[past.earlier] - INSTANT

    problem.at_most(past.sum(start, too_recent), 1)


def _count_cycles(unit: Shiftable, name: str, problem: Problem, agenda: AgendaOf, start: Vector) -> Vector:
    """Returns the cycles that are left for after the horizon."""
    most_left = problem.given(lambda now: agenda(now).most_left)
    left = problem.variable(f"{name}/cycles left", upper=most_left)
    closes = ca.vertcat(most_left[:-1] == 0, 1) if problem.steps > 1 else 1
    missed = problem.slack(
        name, "a cycle does not fit its window", Priority.LIMIT, ca.if_else(closes, inf, 0)
    )
    beyond_hope = problem.given(lambda now: agenda(now).impossible)
    given_up = missed * problem.hours / unit.energy - beyond_hope
    problem.at_most(0, given_up)
    problem.equal(left, previous(left, 0) + problem.given(lambda now: agenda(now).added) - start - given_up)
    problem.at_most(
        left[-1] + ca.dot(problem.given(lambda now: agenda(now).crowds_out), start), most_left[-1]
    )
    return left[-1]


def _owe_the_rest(unit: Shiftable, name: str, problem: Problem, start: Vector, left: Vector) -> None:
    cut_off = problem.given(lambda now: unit.energy - unit.drawn(now.timeline.end - now.timeline.starts))
    price = problem.given(lambda now: replacement_prices(problem.plant, now.profiles)[unit.bus], 1)
    credit = problem.declare(f"{name}/credit", -inf, 0.0, size=1)  # money, so each unit of it is worth 1
    problem.equal(credit.symbols, -price * (unit.energy * left + ca.dot(cut_off, start)))
    opening = problem.declare(f"{name}/opening", 0.0, 0.0, size=1)
    problem.stocks.append(Stock(name, unit.bus, opening, credit, worth=1.0, delivered=1.0, wear=0.0))


def _load(unit: Shiftable, timeline: Timeline, starts: tuple[float, ...]) -> Floats:
    each = (mean_power(unit, timeline.starts - start, timeline.hours) for start in starts)
    return sum(each, np.zeros(len(timeline)))


def _running(unit: Shiftable, timeline: Timeline, starts: tuple[float, ...]) -> Bools:
    running = np.zeros(len(timeline), dtype=bool)
    for start in starts:
        end = max(meant_time(start, timeline) + unit.duration, start + 2 * INSTANT)
        running |= ~timeline.before(start) & timeline.before(end)
    return running


@audit.register
def audit_shiftable(unit: Shiftable, name: str, schedule: Schedule, now: PlanInputs) -> Iterator[str]:
    if schedule.running is None:
        yield "has no on/off state"
        return
    timeline, state, hold = now.timeline, now.state[name], now.holds.get(name)
    held = timeline.before(hold.until if hold and hold.run is not None else -inf)
    held_off = held & (hold is not None and hold.run is False)
    yield from wherever(held_off & schedule.running, "runs while held off")
    if held_off[0]:
        state = unit.advance(state, Activity(running=False), timeline.start, timeline.start, timeline.zone)
    rises = schedule.running & ~np.concatenate([[state.running], schedule.running[:-1]])
    starts = (*[state.since] * state.running, *timeline.starts[rises].tolist())
    drawn = -schedule.flows[unit.bus]
    yield from above(drawn, _load(unit, timeline, starts), "draws more than its cycles")
    free = tuple(timeline.starts[rises & ~held].tolist())
    yield from above(_load(unit, timeline, free), drawn, "draws less than its cycles")
    slack = lateness(timeline.step) + INSTANT
    yield from wherever(np.diff(starts) < spacing(unit, timeline.step) - slack, "rests too briefly")
    for start in free:
        opening = unit.window.open_at(start, timeline.zone)
        if opening is None or start + unit.duration > opening.end + slack:
            yield "runs outside its window"
        elif sum(opening.start <= other < opening.end for other in free) > unit.owed(
            state, opening.day, timeline.zone
        ):
            yield "runs more cycles than it owes"
