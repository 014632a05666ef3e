"""Screen on typical days, confirm on the whole year, and try other prices."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import inf

from stoker.controller.plant.sizing import Sizing
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.store import Store
from stoker.sim.sizing.days import TypicalDays, typical_days
from stoker.sim.sizing.operation import Outcome, PriceChange
from stoker.sim.sizing.search import Places, Rank, search
from stoker.sim.sizing.space import Design
from stoker.sim.sizing.trials import Trials

ROUNDS = 4  # of screening, each with the days on which the last one's choice fell short
DAYS_BEFORE = 3  # such a day is planned after these, which may have drained the stores
DISTINCT = 0.05  # of the investment
MISJUDGED = 0.05  # of the annual cost: the most by which typical days are taken to misjudge a neighbour
SHORT_SPAN_DESCENT = 5  # times `finalists`: the most neighbours that are run on a short span
STORE_SIZES = ("capacity", "volume")


@dataclass(frozen=True, eq=False)
class Findings:
    """The results of a sizing study."""

    days: TypicalDays
    added_days: tuple[int, ...]
    screened: dict[Design, Rank]
    year: dict[Design, Outcome]
    best: list[Design]  # by the year, the best first
    reference: Design | None  # the cheapest to build that serves all demand
    as_filed: Design | None
    repriced: dict[PriceChange, dict[Design, float]]  # how much more each then costs to run


class Study:
    """Searches a space of designs for the lowest annual cost."""

    def __init__(self, trials: Trials, sizing: Sizing) -> None:
        self._trials, self._sizing, self._space = trials, sizing, trials.space
        plant, setting = trials.plant, trials.setting
        self._days = typical_days(plant, setting.whole(plant), setting.days, sizing.typical_days)
        self._filed = trials.space.as_filed()
        self._added: list[int] = []
        self._screened: dict[Design, Rank] = {}
        self._year: dict[Design, Outcome] = {}

    def findings(self) -> Findings:
        self._screen_and_confirm()
        self._descend()
        year = self._year
        ranked = sorted(self._offered(year), key=lambda design: (self._rank(design, year[design]), design))
        serving = (design for design in ranked if not year[design].unserved_kwh)
        best, reference = (
            ranked[: self._sizing.finalists],
            min(serving, key=self._space.investment, default=None),
        )
        repriced = self._repriced(list(dict.fromkeys([*best, *filter(None, [reference])])))
        return Findings(
            self._days, tuple(self._added), self._screened, year, best, reference, self._filed, repriced
        )

    def _screen_and_confirm(self) -> None:
        for rounds_left in reversed(range(ROUNDS)):
            cheapest, finalists = self._searched(), self._finalists()
            self._confirm([*finalists, cheapest, *filter(None, [self._filed])])
            if not (rounds_left and (missed := self._missed_days([finalists[0], cheapest]))):
                break
            self._added += missed
        if all(self._year[design].unserved_kwh for design in self._offered(self._year)):
            self._confirm([self._space.at([length - 1 for length in self._space.shape])])

    def _descend(self) -> None:
        """Typical days misjudge some sizes, so the best design's neighbours are run on the whole span too.

        On a long span that is dear, and is done only for stores: a day that repeats sees too little in them.
        """
        is_short, plant = self._trials.setting.is_short, self._trials.plant
        axes = [
            n
            for n, (name, key) in enumerate(self._space.keys)
            if is_short or (isinstance(plant.units[name], Store) and key in STORE_SIZES)
        ]
        left = self._sizing.finalists * (SHORT_SPAN_DESCENT if is_short else 1)
        while left > 0:
            best = min(self._offered(self._year), key=lambda design: self._rank(design, self._year[design]))
            new = [
                design for design in self._neighbours(best, axes, 1) if self._is_worth_running(design, best)
            ]
            if not new and is_short:
                new = [
                    design
                    for design in self._neighbours(best, axes, 2)
                    if self._is_worth_running(design, best)
                ]
            if not new:
                return
            self._confirm(new[:left])
            left -= len(new)

    def _neighbours(self, design: Design, axes: Sequence[int], moved: int) -> list[Design]:
        """With so many of these sizes one step up or down."""
        space, found = self._space, []
        places = [bisect_left(offered, size) for offered, size in zip(space.offered, design, strict=True)]
        for chosen, steps in product(combinations(axes, moved), product((1, -1), repeat=moved)):
            moves = dict(zip(chosen, steps, strict=True))
            there = [place + moves.get(axis, 0) for axis, place in enumerate(places)]
            if all(0 <= place < length for place, length in zip(there, space.shape, strict=True)):
                found.append(space.at(there))
        return list(dict.fromkeys(found))

    def _is_worth_running(self, design: Design, best: Design) -> bool:
        """Not if it has been run, or if the typical days find it short or far dearer than the best."""
        if design in self._year:
            return False
        (unserved, cost), (least_unserved, least_cost) = self._screen([design, best])
        return unserved <= least_unserved and cost <= least_cost + MISJUDGED * abs(least_cost)

    def _searched(self) -> Design:
        """Screens for the least annual cost, and then for the least investment, which it returns."""
        space, sizing = self._space, self._sizing
        self._screened = {}
        self._trials.begin("screening")
        search(space.shape, self._by_annual_cost, sizing.candidates, sizing.seed)
        self._screen(list(filter(None, [self._filed])))
        self._trials.begin("cheapest to build")
        search(space.shape, self._by_investment, sizing.candidates, sizing.seed)
        return min(self._offered(self._screened), key=lambda d: (self._screened[d][0], space.investment(d)))

    def _offered(self, designs: Iterable[Design]) -> list[Design]:
        """The plant as filed is always compared, but wins only if its sizes are on offer."""
        return [design for design in designs if design != self._filed or design in self._space]

    def _by_annual_cost(self, batch: Sequence[Places]) -> list[Rank]:
        return self._screen([self._space.at(places) for places in batch])

    def _by_investment(self, batch: Sequence[Places]) -> list[Rank]:
        """A design that is dearer than one known to serve all demand is not worth running."""
        space, designs = self._space, [self._space.at(places) for places in batch]
        self._screen([space.at([0] * len(space.shape))])
        serving = (design for design in self._offered(self._screened) if not self._screened[design][0])
        enough = min(map(space.investment, serving), default=inf)
        self._screen([design for design in designs if space.investment(design) < enough])
        return [(self._screened.get(design, (0.0,))[0], space.investment(design)) for design in designs]

    def _screen(self, designs: Sequence[Design]) -> list[Rank]:
        cases = [(design, None) for design in designs]
        typical = self._trials.outcomes(cases, self._days)
        added = [
            self._trials.outcomes(cases, range(max(day - DAYS_BEFORE, 0), day + 1)) for day in self._added
        ]
        for design, outcome, *others in zip(designs, typical, *added, strict=True):
            self._screened[design] = self._rank(design, outcome, *others)
        return [self._screened[design] for design in designs]

    def _rank(self, design: Design, outcome: Outcome, *others: Outcome) -> Rank:
        unserved = round(sum(each.unserved_kwh for each in (outcome, *others)), 2)
        return unserved, outcome.cost + self._space.upkeep(design) + self._space.annual_investment(design)

    def _finalists(self) -> list[Design]:
        """Half are the best. The rest differ from them in earnest, in case the typical days mislead."""
        ranked = sorted(self._offered(self._screened), key=lambda design: (self._screened[design], design))
        count = self._sizing.finalists
        chosen = ranked[: (count + 1) // 2]
        for design in ranked:
            if len(chosen) < count and not self._screened[design][0] and self._stands_apart(design, chosen):
                chosen.append(design)
        return list(dict.fromkeys([*chosen, *ranked]))[:count]

    def _stands_apart(self, design: Design, others: Sequence[Design]) -> bool:
        own = self._space.investments(design)
        moved = (
            sum(abs(a - b) for a, b in zip(own, self._space.investments(o), strict=True)) for o in others
        )
        return min(moved) > DISTINCT * sum(own)

    def _confirm(self, designs: Sequence[Design]) -> None:
        self._trials.begin("whole year")
        outcomes = self._trials.outcomes(
            [(design, None) for design in designs], range(self._trials.setting.days)
        )
        self._year.update(zip(designs, outcomes, strict=True))

    def _missed_days(self, designs: Sequence[Design]) -> list[int]:
        """The worst day of each design that passed the screening and then fell short."""
        passed = (design for design in designs if not self._screened[design][0])
        worst = {day for design in passed if (day := self._year[design].worst_day) is not None}
        return sorted(worst.difference(self._added))

    def _repriced(self, designs: Sequence[Design]) -> dict[PriceChange, dict[Design, float]]:
        """Each design is planned anew at the other price, on the typical days."""
        self._trials.begin("other prices")
        changes = list(self._price_changes())
        cases = [(design, price) for price in (None, *changes) for design in designs]
        outcomes = self._trials.outcomes(cases, self._days)
        costs = {
            case: outcome.cost for case, outcome in zip(cases, outcomes, strict=True) if not outcome.failure
        }
        return {
            price: {
                d: costs[d, price] - costs[d, None]
                for d in designs
                if {(d, price), (d, None)} <= costs.keys()
            }
            for price in changes
        }

    def _price_changes(self) -> Iterator[PriceChange]:
        change = self._sizing.price_change
        for name, grid in self._trials.plant.of_kind(Grid).items():
            for key in ("buy", "sell"):
                if change and getattr(grid, key) is not None:
                    yield from (PriceChange(name, key, -change), PriceChange(name, key, change))
