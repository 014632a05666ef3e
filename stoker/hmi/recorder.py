"""Keeps the record up to date from the loop's status. The poll job only ever appends to a queue."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace

from stoker.adapters.persistence import StatePersistence
from stoker.adapters.record.entries import Event, Key, Row
from stoker.adapters.record.writer import Record
from stoker.adapters.throttle import Throttle
from stoker.adapters.worker import Worker
from stoker.controller.billing.books import Tally
from stoker.controller.billing.ledger import PEAK
from stoker.controller.loop.operator.wording import order_in_words
from stoker.controller.loop.status import LoopStatus
from stoker.controller.timeline import DAY, HOUR, INSTANT, MINUTE
from stoker.hmi.comparison import Comparison
from stoker.hmi.migration import migrate_page_file
from stoker.hmi.periods import Period
from stoker.hmi.sampling import RowBuilder, billed_between, plant_values

MOST_WAITING = 2000  # polls; past it the oldest are dropped
COMMIT_EACH = 5 * MINUTE  # the most of the trends that a power cut can take
LONGEST_SILENCE = 15 * MINUTE  # a longer time between two polls is a gap


class Recorder:
    """Records trends, costs, the day's plan, starts and stops, and the comparison with a baseline."""

    def __init__(self, persistence: StatePersistence) -> None:
        self.record = Record(persistence.path)
        migrate_page_file(persistence, self.record)
        self.comparison = Comparison(self.record)
        self._rows, self._commits = RowBuilder(self.record, "plant"), Throttle(COMMIT_EACH)
        self._waiting: deque[LoopStatus] = deque(maxlen=MOST_WAITING)
        self._last: LoopStatus | None = None
        self._counted: LoopStatus | None = None  # where the rows end
        self._starts: Counter[Key] = Counter()
        self._planned: tuple[float, float] = 0.0, 0.0
        self._peaks: dict[float, object] = {}
        self._worker = Worker("recorder", self._catch_up)
        self._worker.start()

    def take(self, status: LoopStatus) -> None:
        """Never waits."""
        self._waiting.append(status)
        self._worker.wake()

    def close(self) -> None:
        self._worker.finish(2.0)
        self.comparison.close()
        self.record.close()

    def _catch_up(self) -> None:
        while self._waiting:
            status = self._waiting.popleft()
            self.comparison.take(status)
            self.follow(status)

    def follow(self, status: LoopStatus) -> None:
        """The work of one poll, but for the comparison."""
        last, self._last = self._last, status
        if last is None:
            self._note_opening_bill(status)
        events = list(_changes(last, status)) if last else []
        self._starts.update(("starts", event.unit or "") for event in events if event.kind == "start")
        self._add_row(status)
        self._add_plan(status)
        self._note_peaks(status)
        for event in events:
            self.record.add(event)
        if self._commits.due(status.time):
            self.record.commit()

    def _add_row(self, status: LoopStatus) -> None:
        before, control = self._counted or status, status.topology.control
        seconds = status.time - before.time
        if abs(seconds) <= 4 * INSTANT:  # what such a poll bills goes into the next row
            self._counted = replace(
                status, carried=replace(status.carried, time=before.time, books=before.carried.books)
            )
            return
        self._counted = status
        if 0 < seconds <= max(LONGEST_SILENCE, 3 * control.poll, control.step / 5):
            amounts = billed_between(before, status) | self._starts
            values = dict(plant_values(before, status)) | {k: x * HOUR / seconds for k, x in amounts.items()}
            source = "plan" if before.source == "previous_plan" else before.source
            self._rows.add(before.time, status.time, before, source, values)
            self._starts.clear()

    def _add_plan(self, status: LoopStatus) -> None:
        """The day's first plan, up to midnight. Any later one would agree with what happened by design."""
        now, plan = status.time + INSTANT, status.plan
        if plan is None or self._planned[0] <= now < self._planned[1]:
            return
        day = Period.around("day", now, status.topology.zone)
        if len(stored := self.record.trends("plan", now, day.end)):
            self._planned = day.start, float(stored.ends.max())
        elif day.start - INSTANT <= plan.timeline.start <= now < plan.timeline.end:
            for row in _plan_rows(status, day.end):
                self.record.put(row)
            self._planned = day.start, min(day.end, plan.timeline.end)

    def _note_peaks(self, status: LoopStatus) -> None:
        """A peak is billed in one lump, which no estimate for a gap could make up for. It never falls."""
        books = status.carried.books
        for tally in filter(None, (books.last_month, books.month) if books else ()):
            charges = {owner: items[PEAK] for owner, items in tally.bill.items() if PEAK in items}
            peaks = {"kw": tally.peaks, "bill": charges}
            if (tally.peaks or charges) and self._peaks.get(tally.start) != peaks:
                self._peaks[tally.start], name = peaks, f"peaks {_month_of(tally, status)}"
                stored = self.record.document(name) or {}
                self.record.keep(
                    name, {key: _highest(stored.get(key, {}), new) for key, new in peaks.items()}
                )

    def _note_opening_bill(self, status: LoopStatus) -> None:
        """What the books had counted of this month before there was a record, as after an upgrade."""
        if (books := status.carried.books) and (tally := books.month).bill:
            name = f"opening {_month_of(tally, status)}"
            if not (
                self.record.trends("plant", tally.start, tally.end).keys("bill") or self.record.document(name)
            ):
                self.record.keep(name, {"since": tally.since, "until": status.time, "bill": tally.bill})


def _highest(old: dict[str, float], new: dict[str, float]) -> dict[str, float]:
    return old | {name: max(value, old.get(name, value)) for name, value in new.items()}


def _month_of(tally: Tally, status: LoopStatus) -> str:
    return Period.around("month", tally.start + DAY, status.topology.zone).name


def _plan_rows(status: LoopStatus, until: float) -> Iterator[Row]:
    plan, inputs = status.plan, status.inputs
    assert plan and inputs
    timeline = plan.timeline
    for step in range(int(timeline.before(until).sum())):
        means: dict[Key, float] = {}
        for name, unit in plan.units.items():
            means |= {("flow", name, bus): kw[step] for bus, kw in unit.flows.items()}
            if unit.soc is not None:
                opening = (
                    unit.soc[step - 1]
                    if step
                    else status.topology.stores[name].present_soc(inputs.state[name])
                )
                means["level", name] = (opening + unit.soc[step]) / 2
        means["cost",] = sum(money[step] for money in plan.bill.values()) / timeline.hours[step]
        start, end = timeline.edges[step : step + 2].tolist()
        yield Row.of("plan", start, min(end, until), status.carried.mode, "plan", means)


def _changes(last: LoopStatus, status: LoopStatus) -> Iterator[Event]:
    """A machine that only modulates, as most boilers do, has no starts worth listing."""
    topology, old, new = status.topology, last.carried, status.carried
    switching = [name for name, unit in topology.converters.items() if unit.switches]
    for name in (*switching, *topology.others):
        if name in old.units and (is_running := new.units[name].running) != old.units[name].running:
            kind, verb = ("start", "started") if is_running else ("stop", "stopped")
            yield Event(status.time, kind, f"{name} {verb}", name)
    for name, override in old.overrides.items():
        if name not in new.overrides:
            yield Event(status.time, "override", f"The override of {name} has ended", name, override.who)
    for name, override in new.overrides.items():
        if override in old.bookings.get(name, ()):
            order = order_in_words(topology.plant.machines[name], override)
            yield Event(
                status.time, "override", f"The booking of {name} has begun: {order}", name, override.who
            )
