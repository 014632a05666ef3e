"""A run beside the rules and the optimum with hindsight, over the same span and from the same state."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from stoker.controller.errors import PlanningError
from stoker.controller.loop.rules.policies import rival_policies
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.prices import replacement_prices
from stoker.controller.plant.units.base import Profiles
from stoker.controller.series import Series
from stoker.controller.timeline import Timeline
from stoker.sim.backtest import POLICIES as BACKTEST_POLICIES
from stoker.sim.backtest import Progress, backtest, orders_of
from stoker.sim.executor import open_workers
from stoker.sim.faults import Fault
from stoker.sim.hindsight import Hindsight, hindsight
from stoker.sim.record import Record, worth_of_stored

STEPS_WORTH_WORKERS = 10_000
WITH_FAULTS = "The rules meet the scenario's faults too. The plan with hindsight meets none."
WITH_YEARLY_RULES = (
    "The plan with hindsight spends yearly budgets as it goes, and counts credits as earned whatever their "
    "thresholds. “stoker year” plans the whole year under those rules."
)


@dataclass(frozen=True, eq=False)
class Comparison:
    """A run and its baselines, over the same span."""

    subject: Record
    profiles: Mapping[str, Profiles]  # over the subject's steps
    baselines: Sequence[Record]
    hindsight: Hindsight | None = None
    notes: Sequence[str] = ()

    @property
    def records(self) -> list[Record]:
        return [self.subject, *self.baselines, *([self.hindsight.record] if self.hindsight else [])]

    @cached_property
    def worth(self) -> dict[str, float]:
        return worth_of_stored(self.subject.plant, self.profiles)

    def net_cost(self, record: Record) -> float:
        return record.cost - record.stored_worth(self.worth)

    @cached_property
    def _prices(self) -> dict[str, float]:
        return replacement_prices(self.subject.plant, self.profiles)

    def fair_cost(self, record: Record) -> float:
        """The net cost, with each kWh of forced surplus charged as if it had been bought and thrown away."""
        surplus = sum(kwh * self._prices[bus] for bus, kwh in record.forced_surplus.items())
        return self.net_cost(record) + surplus

    def best(self, records: Iterable[Record]) -> Record:
        """Serving the demand comes before money, and overheating a bus wins nothing."""
        return min(records, key=lambda record: (round(record.unserved_kwh), self.fair_cost(record)))

    @property
    def best_rule(self) -> Record | None:
        return self.best(self.baselines) if self.baselines else None

    def saving(self, other: Record) -> float:
        """How much less the subject costs."""
        return self.net_cost(other) - self.net_cost(self.subject)


def compare(
    subject: Record,
    series: Mapping[str, Series],
    with_hindsight: bool = False,
    progress: Progress | None = None,
    faults: Sequence[Fault] = (),
) -> Comparison:
    """The rules run against the simulator, meet the same `faults`, and poll as often as the subject did."""
    plant, timeline = subject.plant, subject.timeline
    poll = plant.control.poll if subject.policy in BACKTEST_POLICIES else None
    policies = [policy for policy in rival_policies(plant) if policy != subject.policy]
    runs = rule_runs(plant, series, timeline, policies, progress, faults, poll)
    comparison = Comparison(subject, PlanInputs.from_series(plant, timeline, series).profiles, ())
    baselines = [comparison.best(run for run in runs if run.policy == policy) for policy in policies]
    comparison = replace(comparison, baselines=baselines)
    return _with_hindsight(comparison, series, progress, bool(faults)) if with_hindsight else comparison


def rule_runs(
    plant: Plant,
    series: Mapping[str, Series],
    timeline: Timeline,
    policies: Sequence[str],
    progress: Progress | None = None,
    faults: Sequence[Fault] = (),
    poll: float | None = None,
) -> list[Record]:
    """Each policy, and `priority` in each of its orders. Long ones run on all cores."""
    jobs = [(policy, order) for policy in policies for order in orders_of(plant, policy)]
    work, records = partial(_run, plant, series, timeline, faults, poll), {}
    with open_workers(None if len(jobs) * len(timeline) > STEPS_WORTH_WORKERS else 1) as workers:
        for place, record in workers.run(work, jobs):
            records[place] = record
            if progress:
                progress(len(records), len(jobs))
    return [records[place] for place in range(len(jobs))]


def _run(
    plant: Plant,
    series: Mapping[str, Series],
    timeline: Timeline,
    faults: Sequence[Fault],
    poll: float | None,
    job: tuple[str, tuple[str, ...]],
) -> Record:
    policy, order = job
    result = backtest(
        plant, series, timeline.start, timeline.end, policy, faults=faults, order=order, poll=poll
    )
    return replace(Record.of_backtest(result), plant=plant)


def _with_hindsight(
    comparison: Comparison, series: Mapping[str, Series], progress: Progress | None, has_faults: bool
) -> Comparison:
    plant, timeline = comparison.subject.plant, comparison.subject.timeline
    try:
        best = hindsight(plant, series, timeline.start, timeline.end, progress)
    except PlanningError as error:
        return replace(comparison, notes=[f"There is no plan with hindsight to compare with: {error}."])
    notes = [WITH_FAULTS] * has_faults + [WITH_YEARLY_RULES] * bool(plant.yearly.rules)
    return replace(comparison, hindsight=best, notes=notes)
