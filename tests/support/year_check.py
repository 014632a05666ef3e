"""`stoker year` and `stoker backtest` on a random span, beside its true optimum."""

from dataclasses import dataclass

from stoker.controller.solve.planner import Optimiser
from stoker.controller.year.plan import plan_year
from stoker.controller.year.weeks import weeks_between
from stoker.sim.backtest import backtest
from tests.support.optimum import NEW_YEAR, STORED_HEAT, earlier_credit


@dataclass(frozen=True)
class Run:
    cost: float  # less the worth of what the tank gained, and with earlier credits paid back if they are lost
    missed: list  # the rules that had to be kept, and were not
    bound: float | None = None


def year_of(case):
    plant = case.plant
    weeks = weeks_between(case.start, NEW_YEAR, plant.control.step, "UTC")
    year = plan_year(plant, case.series, weeks, Optimiser(plant))
    return _run(case, year.net_cost, year.rules, year.bound)


def backtest_of(case, **options):
    plant = case.plant
    result = backtest(plant, case.series, case.start, NEW_YEAR, planner=Optimiser(plant), **options)
    assert result.unserved_kwh < 1
    gained = case.tank * (result.simulator.socs.get("tank", 0.5) - 0.5)
    return _run(case, result.as_json()["cost"] - STORED_HEAT * gained, result.yearly["2026"], None)


def _run(case, cost, rules, bound):
    missed = [name for name, rule in rules.items() if rule["status"] != "met"]
    if "chp" in missed and case.thresholds["optional"]:
        missed.remove("chp")
        cost += earlier_credit(case)
    return Run(cost, missed, bound)
