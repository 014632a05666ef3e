"""Declaring tomorrow's exchange from a plan, and declaring again when a later plan departs from it."""

from dataclasses import replace
from datetime import date, datetime, time
from itertools import pairwise
from math import inf

import numpy as np

from stoker.controller.billing.books import Books, Declaration, Exchange
from stoker.controller.billing.settlement import tolerance_at
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.market import Declared, Market, Redeclaration
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import SITE
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR, INSTANT, local_day, step_start, to_seconds

VERSIONS_KEPT = 7 * DAY  # in the books, after their day has begun


def day_after(now: float, zone: str, days: int = 1, clock: time = time(0)) -> float:
    """That time of day, so many calendar days after `now`."""
    return to_seconds(datetime.combine(date.fromordinal(local_day(now, zone) + days), clock), zone)


def planned_exchange(plan: Plan, grid: str) -> Series:
    (flow,) = plan.units[grid].flows.values()
    return Series(plan.timeline.edges, flow)


def schedule_of(plan: Plan, grid: str, start: float, end: float, interval: float) -> Exchange:
    """The plan's mean exchange in each interval. The plan must cover them."""
    edges = start + interval * np.arange(round((end - start) / interval) + 1)
    means = planned_exchange(plan, grid).mean_over(np.clip(edges, plan.timeline.start, plan.timeline.end))
    return Exchange(start, interval, tuple(round(kw, 3) + 0.0 for kw in means.tolist()))


def whole_version(books: Books, wanted: Declaration) -> Exchange:
    """The whole day's schedule, as it stood with this version."""
    first, *later = (v for v in books.versions if v.day == wanted.day and v.version <= wanted.version)
    values = list(first.changes.values)
    for changes in (version.changes for version in later):
        place = round((changes.start - first.changes.start) / changes.step)
        values[place : place + len(changes.values)] = changes.values
    return replace(first.changes, values=tuple(values))


class Scheduler:
    """Keeps the declared schedules in the books, with every version of them."""

    def __init__(self, plant: Plant, market: Market, terms: Declared, books: Books) -> None:
        self._grid, self._terms, self._books, self._zone = market.grid, terms, books, plant.zone
        self._interval = market.interval(plant.control.step)
        self._compared: Plan | None = None
        numbered = {version.day for version in books.versions}
        unnumbered = (schedule for schedule in books.declared if schedule.start not in numbered)
        books.versions += tuple(
            Declaration(s.start, 1, day_after(s.start, self._zone, -1, terms.publish_at or time(0)), s)
            for s in unnumbered
        )

    def forget(self, now: float) -> None:
        books = self._books
        books.declared = tuple(schedule for schedule in books.declared if schedule.end > now)
        if books.versions and books.versions[0].day < now - VERSIONS_KEPT:
            books.versions = tuple(v for v in books.versions if v.day >= now - VERSIONS_KEPT)

    def declare(self, now: float, plan: Plan) -> bool:
        """Tomorrow's schedule, from the first plan between `publish_at` and the gate."""
        if self._terms.publish_at is None or self._is_declared(now, 1) or now >= self._gate(now) - INSTANT:
            return False
        start, end = day_after(now, self._zone), day_after(now, self._zone, 2)
        due = day_after(now, self._zone, 0, self._terms.publish_at)
        if plan.timeline.start < due - INSTANT or plan.timeline.end < end - INSTANT:
            return False
        schedule = schedule_of(plan, self._grid, start, end, self._interval)
        self._books.declared += (schedule,)
        self._books.versions += (Declaration(start, 1, now, schedule),)
        return True

    def missed_gate(self, now: float) -> str | None:
        """The cause of an alarm."""
        if self._terms.gate is None or now < self._gate(now) or self._is_declared(now, 1):
            return None
        return f"tomorrow's schedule was not declared before the gate closed at {self._terms.gate:%H:%M}"

    def _gate(self, now: float) -> float:
        return inf if self._terms.gate is None else day_after(now, self._zone, 0, self._terms.gate)

    def _is_declared(self, now: float, days: int) -> bool:
        midnight = day_after(now, self._zone, days)
        return any(schedule.at(midnight) is not None for schedule in self._books.declared)

    def redeclare(self, now: float, plan: Plan, inputs: PlanInputs) -> float:
        """Take over the plan wherever that is cheaper than the imbalance. Returns the kWh that changed."""
        books, terms, kwh = self._books, self._terms.redeclare, 0.0
        if terms is None or plan is self._compared or inputs.books is None:
            return kwh
        self._compared, schedules = plan, list(books.declared)
        for place, old in enumerate(schedules):
            if old not in inputs.books.declared:
                continue  # the plan did not know this version, and so did not weigh the cost of leaving it
            values = self._following(now, old, plan, inputs, terms)
            if len(changed := np.flatnonzero(np.not_equal(values, old.values))):
                first, last = int(changed[0]), int(changed[-1])
                changes = Exchange(old.start + first * old.step, old.step, values[first : last + 1])
                number = 1 + sum(version.day == old.start for version in books.versions)
                books.versions += (Declaration(old.start, number, now, changes),)
                schedules[place] = replace(old, values=values)
                kwh += float(np.abs(np.subtract(values, old.values)).sum()) * old.step / HOUR
        books.declared = tuple(schedules)
        return kwh

    def _following(
        self, now: float, old: Exchange, plan: Plan, inputs: PlanInputs, terms: Redeclaration
    ) -> tuple[float, ...]:
        """Compared in stretches that are whole steps of the plan and whole intervals of the market."""
        timeline, values = plan.timeline, list(old.values)
        opens = step_start(timeline.start + terms.lead + INSTANT, old.step, self._zone) + old.step
        opens = max(opens, now + terms.lead)
        places = np.unique((timeline.edges.clip(old.start, old.end) - old.start) / old.step)
        places = places[np.abs(places - np.rint(places)) * old.step < INSTANT]
        cuts = [round(place) for place in places.tolist() if old.start + place * old.step >= opens - INSTANT]
        if len(cuts) < 2:
            return old.values
        means = planned_exchange(plan, self._grid).mean_over(
            old.start + old.step * np.array(cuts, dtype=float)
        )
        for (first, last), planned in zip(pairwise(cuts), means.tolist(), strict=True):
            start, end = old.start + first * old.step, old.start + last * old.step
            if start >= opens + (terms.ahead or inf) - INSTANT:
                break
            if any(p.baseline.start < end and start < p.baseline.end for p in self._books.promises):
                continue  # a promise counts from the schedule as it was when it was accepted
            declared = sum(values[first:last]) / (last - first)
            key = "penalty" if planned > declared else "penalty_below"
            penalty = float(inputs.profiles[SITE][key][timeline.index_at(start) or 0])
            change = abs(planned - declared)
            avoided = penalty * (change - tolerance_at(self._terms, declared))
            if change >= terms.least_change and terms.cost * change < avoided:
                values[first:last] = [round(planned, 3) + 0.0] * (last - first)
        return tuple(values)
