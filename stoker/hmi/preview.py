"""Plans that are only looked at: what a booking would cost, and a day beyond the horizon."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from stoker.adapters.commands import read_command
from stoker.adapters.solver_process import SolverProcess
from stoker.controller.billing.books import open_books
from stoker.controller.errors import InputError, PlanningError
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.loop.operator.bookings import Bookings, booked_holds
from stoker.controller.loop.operator.commands import Refusal, SetOverride, Unreadable
from stoker.controller.loop.operator.overrides import OperatorCommands
from stoker.controller.loop.operator.wording import order_in_words, span_in_words, time_in_words
from stoker.controller.loop.status import LoopStatus
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import DAY, HOUR, Timeline, step_start
from stoker.hmi.periods import Period
from stoker.hmi.schedule import schedule
from stoker.sim.record import worth_of_stored

MARGIN = 12 * HOUR  # before and after a booking, for the stores to prepare and to recover
NEAR = 1.5 * DAY  # up to here a booking is planned from the plant as it stands
LONGEST = 3 * DAY  # of a booking, as far as it is costed
MOST_STEPS = 200
TIME_LIMIT = 30.0
LEAST_SHORTFALL = 1.0  # kWh

Json = dict[str, Any]


class Previewer:
    """Plans in a background process of its own, which lives only as long as one question."""

    def __init__(self, copy_of_forecaster: Callable[[], Forecaster]) -> None:
        self._copy_of_forecaster = copy_of_forecaster
        self._lock, self._is_closed = threading.Lock(), False
        self._solver: SolverProcess | None = None
        self._outlook: tuple[object, Json] = None, {}

    def close(self) -> None:
        self._is_closed = True
        if solver := self._solver:
            solver.close()

    def booking(self, status: LoopStatus, name: str, payload: bytes) -> Json:
        """Raises `InputError` for a booking that would be refused."""
        topology, now, zone = status.topology, status.time, status.topology.zone
        command = read_command(f"override/{name}/set", payload, now, zone, "")
        if not isinstance(action := command.action, SetOverride) or action.since is None:
            raise InputError(
                action.reason
                if isinstance(action, Unreadable)
                else "give a booking, with a 'from' in the future"
            )
        operator = OperatorCommands(topology, status.carried, now)
        try:
            booking = operator.book(action, command, now)
        except Refusal as refusal:
            raise InputError(str(refusal)) from None
        order = order_in_words(topology.plant.machines[name], booking)
        what = f"{name} {order} {span_in_words(booking, now, zone)}."
        end = min(booking.until, booking.since + LONGEST)
        start = (
            now
            if booking.since - now <= NEAR
            else step_start(booking.since - MARGIN, topology.control.step, zone)
        )
        try:
            inputs, is_estimated = self._inputs(status, start, end + MARGIN)
            with self._planner(status) as plan:
                without, booked = plan(inputs, status.carried.bookings), plan(inputs, operator.bookings)
        except PlanningError as error:
            return {"cost": None, "serves_demand": None, "text": f"{what} Its effect is unknown: {error}."}
        cost, lacking = _net_cost(status, *booked) - _net_cost(status, *without), _unserved(status, booked[1])
        lines = [what, *_verdict(status, cost, lacking, _unserved(status, without[1]))]
        lines += [f"This covers it only until {time_in_words(end, now, zone)}."] * (end < booking.until)
        lines += ["Loads or prices for that time are estimates."] * is_estimated
        lines += ["Plans do not foresee the booking of this kind of load."] * (name in topology.others)
        return {
            "cost": round(cost, 2),
            "serves_demand": not lacking,
            "unserved": lacking,
            "text": " ".join(lines),
        }

    def outlook(self, status: LoopStatus, day: Period) -> Json:
        """The day's schedule by a plan that reaches past its end. It is made at most once for each plan."""
        if self._outlook[0] != (asked := (status.inputs, status.carried.bookings, day)):
            try:
                inputs, _ = self._inputs(status, status.time, day.end + MARGIN / 2)
                with self._planner(status) as plan:
                    self._outlook = (
                        asked,
                        schedule(status.topology, *plan(inputs, status.carried.bookings), day),
                    )
            except PlanningError as error:
                raise InputError(str(error)) from None
        return self._outlook[1]

    def _inputs(self, status: LoopStatus, start: float, end: float) -> tuple[PlanInputs, bool]:
        """Also whether any series is estimated. A later start finds the stores as they are now."""
        plant, step = status.topology.plant, status.topology.control.step
        timeline = Timeline.ahead(start, end - start + step, step, plant.zone)
        if len(timeline) > MOST_STEPS:
            timeline = timeline.coarsened(step, step * np.ceil(len(timeline) / MOST_STEPS))
        forecast = self._copy_of_forecaster().outlook(status.time, timeline)
        if forecast.unknown or status.inputs is None:
            raise PlanningError(
                f"nothing is known of {', '.join(forecast.unknown)} then"
                if forecast.unknown
                else "there is no plan yet"
            )
        books = open_books(plant, start, status.carried.books) if plant.metered else None
        profiles, state = forecast.profiles(plant, timeline), status.carried.units
        inputs = replace(status.inputs, timeline=timeline, profiles=profiles, state=state, books=books)
        return inputs, bool(forecast.estimated) or end > status.present.timeline.end + DAY

    @contextmanager
    def _planner(
        self, status: LoopStatus
    ) -> Iterator[Callable[[PlanInputs, Bookings], tuple[PlanInputs, Plan]]]:
        control = status.topology.control
        effort = replace(Effort.of(control), time_limit=min(control.time_limit, TIME_LIMIT))

        def plan(inputs: PlanInputs, bookings: Bookings) -> tuple[PlanInputs, Plan]:
            inputs = replace(inputs, holds=booked_holds(status.topology, inputs.holds, bookings))
            return inputs, solver.plan(PlanRequest(inputs, effort=effort))

        with self._lock, closing(SolverProcess(status.topology.plant, background=True)) as solver:
            self._solver = solver
            if self._is_closed:
                raise PlanningError("Stoker is stopping")
            yield plan


def _net_cost(status: LoopStatus, inputs: PlanInputs, plan: Plan) -> float:
    """The bill, less the worth of what is left in the stores."""
    worth = worth_of_stored(status.topology.plant, inputs.profiles)
    levels = {name: unit.soc[-1] for name, unit in plan.units.items() if unit.soc is not None}
    return plan.cost - float(
        sum(levels[n] * store.capacity * worth[n] for n, store in status.topology.stores.items())
    )


def _unserved(status: LoopStatus, plan: Plan) -> dict[str, float]:
    """kWh by demand."""
    kwh = {name: sum(s.kwh for s in plan.shortfalls if s.what == name) for name in status.topology.demands}
    return {name: round(amount, 1) for name, amount in kwh.items() if amount >= LEAST_SHORTFALL}


def _verdict(
    status: LoopStatus, cost: float, lacking: dict[str, float], anyway: dict[str, float]
) -> Iterator[str]:
    """A plan that serves less costs less, which is no saving, so a shortfall has no price."""
    if lacking:
        amounts = ", ".join(f"{name} lacks {kwh:,.0f} kWh" for name, kwh in lacking.items())
        yield f"The demand cannot be served: {amounts}."
        yield from (
            [f"Without this booking, {sum(anyway.values()):,.0f} kWh would be lacking."] if anyway else ()
        )
    else:
        money = f"{cost:,.{2 if cost < 100 else 0}f} {status.topology.plant.site.currency}"
        yield f"It costs about {money} more." if cost >= 0.005 else "It costs nothing more."
        yield "All demand can still be served."
