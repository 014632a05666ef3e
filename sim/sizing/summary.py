"""A study's findings as the object of `stoker size --json`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import isfinite
from typing import Any

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.sizing import Sizing
from stoker.controller.timeline import DAY, iso_time, local_time
from stoker.sim.sizing.operation import Setting
from stoker.sim.sizing.space import Design, Space, measure
from stoker.sim.sizing.study import Findings

UPKEEP = "fixed upkeep"
NEARLY_A_YEAR = 330  # days


@dataclass(frozen=True, eq=False)
class Summary:
    """Turns a study's findings into its JSON object."""

    plant: Plant
    sizing: Sizing
    setting: Setting
    space: Space
    found: Findings

    def as_json(self) -> dict[str, Any]:
        site, setting, found = self.plant.site, self.setting, self.found
        return {
            "site": site.name,
            "currency": site.currency,
            "start": iso_time(setting.start, site.timezone),
            "end": iso_time(setting.start + setting.days * DAY, site.timezone),
            "days": setting.days,
            "interest": self.sizing.interest,
            "space": self.space.count,
            "screened": len(found.screened),
            "choices": list(self._choices()),
            "typical_days": list(self._typical_days()),
            "designs": [self._design(design) for design in found.best],
            "reference": found.reference and self._design(found.reference),
            "as_filed": found.as_filed and self._design(found.as_filed),
            "sensitivity": list(self._sensitivity()),
            "candidates": list(self._candidates()),
            "notes": list(self._notes()),
        }

    def _choices(self) -> Iterator[dict[str, Any]]:
        for name, (unit, key), sizes in zip(
            self.space.names, self.space.keys, self.space.offered, strict=True
        ):
            yield {"name": name, "unit": unit, "key": key, "measure": measure(key), "sizes": list(sizes)}

    def _typical_days(self) -> Iterator[dict[str, Any]]:
        days, added = self.found.days, self.found.added_days
        for day in sorted({*days.days, *added}):
            noon = local_time(self.setting.start + (day + 0.5) * DAY, self.plant.zone)
            peak = day in days.peaks or day in added
            yield {"date": noon.date().isoformat(), "weight": days.stand_ins.count(day), "peak": peak}

    def _design(self, design: Design) -> dict[str, Any]:
        space, outcome, reference = self.space, self.found.year[design], self.found.reference
        screened = self.found.screened.get(design)
        saving = None if reference is None else self._annual(reference) - self._annual(design)
        return {
            "sizes": space.named(design),
            "investment": _cents(space.investment(design)),
            "annual_investment": _cents(space.annual_investment(design)),
            "operating_cost": _cents(self._operating(design)),
            "annual_cost": _cents(self._annual(design)),
            "screened_cost": screened and _cents(screened[1]),
            "unserved_kwh": _cents(outcome.unserved_kwh),
            "annual_saving": _cents(saving),
            "payback_years": self._payback(design, {}),
            "investments": space.named([round(cost, 2) for cost in space.investments(design)]),
            "bill": outcome.bill | ({"sizing": {UPKEEP: upkeep}} if (upkeep := space.upkeep(design)) else {}),
        }

    def _operating(self, design: Design) -> float:
        outcome = self.found.year[design]
        return float("nan") if outcome.failure else outcome.cost + self.space.upkeep(design)

    def _annual(self, design: Design) -> float:
        return self._operating(design) + self.space.annual_investment(design)

    def _payback(self, design: Design, dearer: Mapping[Design, float], building: float = 1.0) -> float | None:
        """Years until lower operating cost has repaid the investment beyond the reference's."""
        reference = self.found.reference
        if reference is None or self.found.year[design].unserved_kwh:
            return None
        theirs, ours = (self._operating(each) + dearer.get(each, 0.0) for each in (reference, design))
        extra = building * (self.space.investment(design) - self.space.investment(reference))
        return _cents(extra / (theirs - ours)) if theirs > ours else None

    def _sensitivity(self) -> Iterator[dict[str, Any]]:
        for price, dearer in self.found.repriced.items():
            if self.found.best[0] in dearer:
                yield self._scenario(f"{price.grid}.{price.key}", price.change, dearer, dearer)
        for change in (-self.sizing.price_change, self.sizing.price_change):
            dearer = {design: change * self.space.annual_investment(design) for design in self.found.year}
            if change:
                yield self._scenario("investment", change, dearer, {}, 1 + change)

    def _scenario(
        self,
        price: str,
        change: float,
        dearer: Mapping[Design, float],
        dearer_to_run: Mapping[Design, float],
        building: float = 1.0,
    ) -> dict[str, Any]:
        found = self.found
        rivals = (design for design in (*found.best, found.reference) if design and design in dearer)
        costs = {design: self._annual(design) + dearer[design] for design in rivals}
        best = min(costs, key=lambda design: (found.year[design].unserved_kwh, costs[design]))
        return {
            "price": price,
            "change": change,
            "annual_cost": _cents(costs[found.best[0]]),
            "payback_years": self._payback(found.best[0], dearer_to_run, building),
            "best": self.space.named(best),
            "best_annual_cost": _cents(costs[best]),
        }

    def _candidates(self) -> Iterator[dict[str, Any]]:
        for design, (unserved, cost) in sorted(self.found.screened.items(), key=lambda entry: entry[1]):
            yield {
                "sizes": self.space.named(design),
                "investment": _cents(self.space.investment(design)),
                "annual_cost": _cents(cost) if isfinite(unserved) else None,
                "unserved_kwh": _cents(unserved),
            }

    def _notes(self) -> Iterator[str]:
        found, best = self.found, self.found.best[0]
        if found.year[best].unserved_kwh:
            yield "NO DESIGN FOUND SERVES ALL DEMAND. The best leaves the least unserved; offer larger sizes."
        if self.setting.synthetic:
            yield "Series are synthetic: give real ones with --series before you buy anything."
        if self.setting.to_a_year != 1:
            yield f"Costs are scaled to a year from the {self.setting.days}d that the series cover."
        if (days := self.setting.days) < NEARLY_A_YEAR:
            yield (
                f"WARNING: {days}d of series are too short to stand for a year. They are taken to repeat, so "
                "other seasons count for nothing: give a whole year before you buy anything."
            )
        for name, size, offered in zip(self.space.names, best, self.space.offered, strict=True):
            if size == offered[-1] and len(offered) > 2:
                yield f"{name} is at the largest size on offer; a larger one may be better."
        if failed := sum(not isfinite(unserved) for unserved, _ in found.screened.values()):
            yield f"{failed} designs could not be planned, and were ranked last."
        if self.plant.yearly.rules:
            yield "Yearly rules are not steered here, and credits count as earned; 'stoker year' checks them."
        if found.as_filed is None:
            yield "The plant as filed is not compared: the file lacks one of its sizes, or a price for it."


def _cents(amount: float | None) -> float | None:
    return round(amount, 2) + 0.0 if amount is not None and isfinite(amount) else None
