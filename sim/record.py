"""A run step by step, whether the simulator metered it or the optimiser planned it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from stoker.controller.billing.books import itemised
from stoker.controller.plan import Plan, Schedule
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.prices import replacement_prices
from stoker.controller.plant.units.base import Profiles
from stoker.controller.plant.units.demand import Demand
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import Floats, Timeline
from stoker.sim.result import Result

Key = TypeVar("Key")


@dataclass(frozen=True, eq=False)
class Record:
    """The flows, levels and costs of a run, step by step."""

    policy: str  # or what kind of plan it is
    plant: Plant
    timeline: Timeline
    flows: Mapping[str, Mapping[str, Floats]]  # machine → bus → kW into it
    soc: Mapping[str, Floats]  # at each step's end
    dumped: Mapping[str, Floats]  # kW, by bus
    hours: Mapping[str, float]  # running, by machine
    starts: Mapping[str, int]
    bill: Mapping[str, Mapping[str, float]]  # owner → item → money
    metered: Mapping[str, float]
    unserved_kwh: float
    remarks: Sequence[str]  # what else went wrong
    order: tuple[str, ...] = ()  # of `priority`

    @classmethod
    def of_backtest(cls, result: Result) -> Self:
        history, plant, outcome = result.history, result.simulator.plant, result.as_json()
        timeline = Timeline(history.edges, plant.control.step, plant.zone)
        broken = [
            f"the simulator's audit counts {count:,} × {kind}"
            for kind, count in outcome["breaches"].items()
            if count
        ]
        fuels = {name for name, u in plant.of_kind(AnySource).items() if plant.buses[u.bus].carrier == "fuel"}
        wasted = [
            f"{kwh:,.0f} kWh were forced into {bus}, which has no dump"
            for bus, kwh in outcome["forced_surplus_kwh"].items()
            if kwh >= 1
        ] + [
            f"{kwh:,.0f} kWh from {name} were flared"
            for name, kwh in outcome["curtailed_kwh"].items()
            if name in fuels and kwh >= 1
        ]
        return cls(
            policy=result.policy,
            order=result.order,
            plant=plant,
            timeline=timeline,
            flows={
                name: {bus: history.flow(name, bus) for _, bus in unit.bus_keys()}
                for name, unit in plant.machines.items()
            },
            soc={name: history.soc(name) for name in plant.of_kind(Store)},
            dumped={bus: history.dumped(bus) for bus in plant.buses},
            hours={name: float(history.running(name) @ timeline.hours) for name in outcome["starts"]},
            starts=outcome["starts"],
            bill=outcome["bill"],
            metered=outcome["metered"],
            unserved_kwh=result.unserved_kwh,
            remarks=broken + wasted + [f"{result.failed_plans:,} plans failed"] * bool(result.failed_plans),
        )

    @classmethod
    def of_plans(cls, plant: Plant, plans: Sequence[tuple[PlanInputs, Plan]], label: str = "plan") -> Self:
        """Consecutive plans. Each is followed until the next one begins."""
        ends = [plan.timeline.start for _, plan in plans[1:]] + [plans[-1][1].timeline.end]
        chain = _Chain(plans, [len(p.timeline.until(end)) for (_, p), end in zip(plans, ends, strict=True)])
        starts = chain.joined(plan.timeline.starts for plan in chain.plans)
        timeline = Timeline(np.append(starts, ends[-1]), plant.control.step, plant.zone)
        now, first = plans[0]
        flows = {name: chain.flows(name) for name in plant.machines}
        running = {n: chain.column(n, "running") > 0 for n, u in first.units.items() if u.running is not None}
        lacking = (chain.profile(n, "power") + flows[n][u.bus] for n, u in plant.of_kind(Demand).items())
        missed = (s for plan in chain.plans for s in plan.shortfalls if s.what not in plant.of_kind(Demand))
        return cls(
            policy=label,
            plant=plant,
            timeline=timeline,
            flows=flows,
            soc={name: chain.column(name, "soc") for name in plant.of_kind(Store)},
            dumped={bus: chain.joined(plan.dumped[bus] for plan in chain.plans) for bus in first.dumped},
            hours={name: float(on @ timeline.hours) for name, on in running.items()},
            starts={
                name: int((on & ~np.append(bool(now.state[name].running), on[:-1])).sum())
                for name, on in running.items()
            },
            bill=itemised(chain.totals(plan.bill for plan in chain.plans).items()),
            metered=chain.totals(plan.metered for plan in chain.plans),
            unserved_kwh=sum(float(np.maximum(kw, 0.0) @ timeline.hours) for kw in lacking),
            remarks=list(dict.fromkeys(f"{shortfall.what} {shortfall.cause}" for shortfall in missed)),
        )

    @cached_property
    def cost(self) -> float:
        return sum(sum(items.values()) for items in self.bill.values())

    def stored_worth(self, worth: Mapping[str, float]) -> float:
        """Of what the stores gained, at the `worth` of a kWh in each."""
        stores = self.plant.of_kind(Store).items()
        return sum((float(self.soc[n][-1]) - s.initial_soc) * s.capacity * worth[n] for n, s in stores)

    @property
    def forced_surplus(self) -> dict[str, float]:
        """kWh pushed into each bus that has no dump."""
        return {bus: self.kwh(kw) for bus, kw in self.dumped.items() if not self.plant.buses[bus].dump}

    def kwh(self, kw: Floats) -> float:
        """Of the steps in which the flow is positive."""
        return float(np.maximum(kw, 0.0) @ self.timeline.hours)


def worth_of_stored(plant: Plant, profiles: Mapping[str, Profiles]) -> dict[str, float]:
    """Of a kWh in each store, as a backtest's net cost counts it."""
    prices = replacement_prices(plant, profiles)
    return {name: store.worth(prices[store.bus]) for name, store in plant.of_kind(Store).items()}


class _Chain:
    """The steps that are kept of each plan, end to end."""

    def __init__(self, plans: Sequence[tuple[PlanInputs, Plan]], kept: Sequence[int]) -> None:
        self._inputs_builder, self.plans = [now for now, _ in plans], [plan for _, plan in plans]
        self._kept = kept

    def joined(self, parts: Iterable[Floats]) -> Floats:
        return np.concatenate([part[:kept] for part, kept in zip(parts, self._kept, strict=True)])

    def column(self, machine: str, key: str) -> Floats:
        return self.joined(getattr(schedule, key) for schedule in self._schedules(machine))

    def flows(self, machine: str) -> dict[str, Floats]:
        schedules = self._schedules(machine)
        return {bus: self.joined(s.flows[bus] for s in schedules) for bus in schedules[0].flows}

    def profile(self, machine: str, key: str) -> Floats:
        return self.joined(now.profiles[machine][key] for now in self._inputs_builder)

    def totals(self, tables: Iterable[Mapping[Key, Floats]]) -> dict[Key, float]:
        totals: dict[Key, float] = {}
        for table, kept in zip(tables, self._kept, strict=True):
            totals |= {key: totals.get(key, 0.0) + float(steps[:kept].sum()) for key, steps in table.items()}
        return totals

    def _schedules(self, machine: str) -> list[Schedule]:
        return [plan.units[machine] for plan in self.plans]
