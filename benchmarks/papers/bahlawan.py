"""The tower and the campus: dynamic programming on each objective, against fixed switch-on orders."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations, product

import numpy as np

from papers.common import Options, Site, show
from stoker.controller.plant.objective import Objective, Reference
from stoker.controller.timeline import Floats, Timeline
from stoker.sim.record import Record

# The paper heats for six months, cools for three, and does neither for three.
WINTER, BETWEEN, SUMMER = ("2019-01-14", "2019-11-11"), ("2019-05-13",), ("2019-07-15",)
HEATERS = {"CHP": ("turbine", "mixing_valve"), "GSHP": ("ground_pump",), "ASHP": ("air_pump",)}
SUMMER_ORDERS = {
    "ABS first": ("turbine", "absorber", "ground_pump", "air_pump", "chiller"),
    "ABS last": ("turbine", "ground_pump", "air_pump", "absorber", "chiller"),
}
COOLERS = {"1": ("turbine", "absorber", "chiller"), "2": ("turbine", "chiller", "absorber")}
WEIGHTS = (0.75, 0.5, 0.25)  # of primary energy, between the two pure objectives
TOWER_FIXED_COST = 6350 * 4 / 52  # the paper counts this in every cost, for a year


def tower(options: Options) -> None:
    site = Site.of("tower.yaml", options.sites / "office.csv")

    def run(mondays: Sequence[str], order: tuple[str, ...]) -> Floats:
        return _totals(site, [site.simulated(site.week(monday), "priority", order) for monday in mondays])

    winters = {
        " > ".join(order): run(
            WINTER, (*(unit for name in order for unit in HEATERS[name]), "absorber", "chiller")
        )
        for order in permutations(HEATERS)
    }
    summers = {name: run(SUMMER, order) for name, order in SUMMER_ORDERS.items()}
    between = run(BETWEEN, SUMMER_ORDERS["ABS first"])  # the heat pumps are off, so the orders are alike
    orders = {f"{w}; {s}": winters[w] + between + summers[s] for w, s in product(winters, summers)}
    weeks = [site.week(monday) for monday in (*WINTER, *BETWEEN, *SUMMER)]
    others = {name: _totals(site, [site.simulated(w, name) for w in weeks]) for name in ("power-led", "mpc")}
    _compare("The tower, four weeks", site, weeks, orders, others, TOWER_FIXED_COST)


def campus(options: Options) -> None:
    site = Site.of("campus.yaml", options.sites / "office.csv")
    weeks = [site.week(monday) for monday in (*WINTER, *BETWEEN, *SUMMER)]
    rules = {
        f"{name}{number}": _totals(site, [site.simulated(week, policy, order) for week in weeks])
        for name, policy in (("TDF", "heat-led"), ("EDF", "power-led"))
        for number, order in COOLERS.items()
    }
    _compare("The campus, four weeks", site, weeks, rules, {}, 0.0)


def _totals(site: Site, records: Sequence[Record]) -> Floats:
    """Net cost, kWh of primary energy, and the turbine's running hours."""
    return np.sum(
        [[site.net_cost(r), r.metered["primary_energy"], r.hours["turbine"]] for r in records], axis=0
    )


def _optima(site: Site, weeks: Sequence[Timeline]) -> Iterator[tuple[str, Floats]]:
    """The mixed objectives divide each aim by its own optimum."""

    def by(solver: str, **aims: object) -> Floats:
        return _totals(site, site.changed(objective=Objective.model_validate(aims)).planned(weeks, solver))

    yield "dp, cost", (cheapest := by("dp", cost=1))
    yield "highs, cost", by("highs", cost=1)
    yield "dp, primary energy", (leanest := by("dp", cost=0, primary_energy=1))
    yield "highs, primary energy", by("highs", cost=0, primary_energy=1)
    reference = Reference(cost=cheapest[0], primary_energy=leanest[1])
    for weight in WEIGHTS:
        yield (
            f"dp, {weight:g} primary energy",
            by("dp", cost=1 - weight, primary_energy=weight, reference=reference),
        )
    yield "highs, 0.5 primary energy", by("highs", cost=0.5, primary_energy=0.5, reference=reference)


def _compare(
    title: str,
    site: Site,
    weeks: Sequence[Timeline],
    rules: Mapping[str, Floats],
    others: Mapping[str, Floats],
    fixed: float,
) -> None:
    def saving(ours: float, column: int) -> str:
        extra = fixed if column == 0 else 0.0
        shares = [1 - (ours + extra) / (theirs[column] + extra) for theirs in rules.values()]
        return f"{min(shares):+.1%} to {max(shares):+.1%}"

    rows: list[list[object]] = [["", "EUR", "kWh primary", "turbine h", "saves in cost", "in primary energy"]]
    rows += [[name, *totals.tolist(), "", ""] for name, totals in rules.items()]
    for name, totals in (*others.items(), *_optima(site, weeks)):
        rows.append([name, *totals.tolist(), saving(totals[0], 0), saving(totals[1], 1)])
    show(title, rows)
