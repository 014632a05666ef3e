"""Hand-solved: peak charges, tariffs and objectives. Steps are hours."""

from dataclasses import replace
from datetime import datetime

import pytest
from pytest import approx

from stoker.controller.billing.books import Interval, open_books
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import Timeline
from tests.support.plants import MONDAY, SOLVERS, flow, plan_of, plant_of, situation_of
from tests.support.tariffs import green, site, solved

pytestmark = pytest.mark.parametrize("solver", SOLVERS)

TWO_HOURS_TO_FEBRUARY = datetime.fromisoformat("2026-01-31T22:00:00+01:00").timestamp()


def test_a_peak_is_shaved_as_far_as_that_pays(solver):
    """A kW less costs 0.05 in each hour. At 0.12, that pays for two hours and not for three."""
    plan = plan_of(site("peak_charge: {price: 0.12}"), solver, load=[100, 150, 180, 90])
    assert flow(plan, "grid", "power") == [100, 100, 100, 90]
    assert plan.as_json()["bill"] == {"grid": {"import": 39, "peak": 12}, "gas": {"import": 19.5}}
    assert plan.cost == approx(70.5)


def test_the_peak_so_far_is_free(solver):
    plan = plan_of(site("peak_charge: {price: 10, so_far: 160}"), solver, load=[150, 180, 290])
    assert flow(plan, "grid", "power") == [150, 180, 190]
    assert plan.bill["grid", "peak"].sum() == approx(300)


@pytest.mark.parametrize(
    ("period", "imports", "charge"), [("month", [150, 150, 50], 500), ("year", [150] * 3, 0)]
)
def test_the_peak_begins_again_with_its_period(solver, period, imports, charge):
    plant = site(f"peak_charge: {{price: 10, so_far: 200, period: {period}}}")
    plan = plan_of(plant, solver, start=TWO_HOURS_TO_FEBRUARY, load=[150] * 3)
    assert flow(plan, "grid", "power") == imports
    assert plan.bill["grid", "peak"].sum() == approx(charge)


def test_the_peak_is_the_mean_of_a_metering_interval(solver):
    """Four steps make one interval, whose mean of 100 kW is within the peak so far."""
    plant = site("peak_charge: {price: 10, so_far: 100, interval: 1h}", step="15min")
    plan = plan_of(plant, solver, load=[190, 70, 70, 70, 120, 120, 120, 120])
    assert flow(plan, "engine", "power")[:4] == [0] * 4
    assert sum(flow(plan, "engine", "power")[4:]) == approx(80)
    assert plan.bill["grid", "peak"].sum() == approx(0, abs=1e-5)


def test_what_the_open_interval_has_drawn_is_made_up_for(solver):
    """65 kWh in the first half hour leave 35 for the second: 70 kW."""
    plant = site("peak_charge: {price: 10, so_far: 100}")
    books = open_books(plant, MONDAY + 1800)
    books.intervals["grid"] = Interval(MONDAY, {"import": 65})
    timeline = Timeline.ahead(MONDAY + 1800, 7200, 3600, plant.zone)
    plan = solved(
        plant, solver, replace(situation_of(plant, load=[130, 130]), timeline=timeline, books=books)
    )
    assert flow(plan, "grid", "power") == [70, 100]


@pytest.mark.parametrize(("price", "imported"), [(1.0, 150), (2.0, 50)])
def test_in_the_loop_a_day_bears_its_share_of_the_peak_price(solver, price, imported):
    """Shaving costs 0.05 · 2 h. The 480 h left of January are 240 horizons: the share is 1/15.5."""
    plant = site(f"peak_charge: {{price: {price}}}")
    plan = solved(plant, solver, replace(situation_of(plant, load=[150, 150]), goes_on=True))
    assert flow(plan, "grid", "power") == [imported] * 2
    assert plan.bill["grid", "peak"].sum() == approx(price * imported)


def test_the_loop_spends_nothing_to_stay_below_an_expected_peak(solver):
    plant = site("peak_charge: {price: 10, expected: 120}")
    plan = solved(plant, solver, replace(situation_of(plant, load=[150, 110]), goes_on=True))
    assert flow(plan, "grid", "power") == [120, 110]


def test_a_feed_in_tariff_is_earned_only_on_the_units_own_export(solver):
    """Of the 130 kW that leave in the second hour, no more than its 100 are the engine's."""
    roof = "roof: {type: source, bus: power, power: sun}"
    plant = site("sell: 0.02", more=roof, tariffs="feed-in: {per: engine.exported, earn: 0.16}")
    plan = plan_of(plant, solver, load=[20, 20, 90], sun=[0, 50, 0])
    assert flow(plan, "engine", "power") == [100, 100, 0]
    assert plan.bill["engine", "feed-in"] == approx([-12.8, -16, 0])


def test_a_bonus_for_self_use_is_not_earned_on_what_is_exported(solver):
    """The engine is the first to be credited with export, so it earns only once the roof is curtailed."""
    roof = "roof: {type: source, bus: power, power: 50, curtailable: false}"
    plant = site("sell: 0.02", more=roof, tariffs="bonus: {per: engine.self_used, earn: 0.14}")
    plan = plan_of(plant, solver, load=[80, 30])
    assert flow(plan, "engine", "power") == [30, 0]
    assert plan.bill["engine", "bonus"] == approx([-4.2, 0])


def test_export_is_shared_out_in_the_files_order(solver):
    roof = "roof: {type: source, bus: power, power: 50, curtailable: false}"
    tariffs = "{a: {per: engine.exported, earn: 0.01}, b: {per: roof.exported, earn: 0.05}}"
    plant = site("sell: 0", "min_load: 1, must_run: true", roof, tariffs=tariffs)
    plan = plan_of(plant, solver, load=[30, 90])
    assert plan.metered["engine.exported"] == approx([100, 60])
    assert plan.metered["roof.exported"] == approx([20, 0], abs=1e-6)


def test_no_bonus_at_negative_prices(solver):
    plant = site(tariffs="bonus: {per: engine.output, earn: 0.08, unless_negative: spot}")
    plan = plan_of(plant, solver, load=[100] * 3, spot=[5, -1, 0])
    assert flow(plan, "engine", "power") == [100, 0, 100]
    assert plan.cost == approx(7 + 10 + 7)


def test_a_cap_on_hours_goes_on_from_the_years_total(solver):
    plant = site(
        tariffs="bonus: {per: engine.output, earn: 0.08, full_load_hours: 3000}",
        totals="year: {engine.output: 299850}",
    )
    plan = plan_of(plant, solver, load=[100] * 3)
    assert flow(plan, "engine", "power") == [100, 50, 0]
    assert plan.bill["engine", "bonus"] == approx([-8, -4, 0])


def test_a_cap_is_used_up_in_the_order_of_time(solver):
    """The engine must run, so the first hour takes the cap although the second would pay more."""
    plant = site(
        engine="min_load: 1, must_run: true", tariffs="bonus: {per: engine.hours, earn: rate, up_to: 1}"
    )
    plan = plan_of(plant, solver, load=[100] * 2, rate=[2, 9])
    assert plan.bill["engine", "bonus"] == approx([-2, 0])
    assert plan.objective == approx(plan.cost, abs=1e-4)


def test_a_cap_begins_again_with_its_period(solver):
    tariffs = "bonus: {per: engine.output, earn: 0.08, up_to: 100, period: month}"
    plant = site(tariffs=tariffs, totals="month: {bonus: 170}")
    plan = plan_of(plant, solver, start=TWO_HOURS_TO_FEBRUARY, load=[100] * 4)
    assert flow(plan, "engine", "power") == [0, 0, 100, 0]


def test_a_rising_tier_is_avoided(solver):
    plant = site(tariffs="levy: {per: grid.import, tiers: [{price: 0.01}, {above: 150, price: 0.09}]}")
    plan = plan_of(plant, solver, load=[100] * 2)
    assert sum(flow(plan, "grid", "power")) == approx(150)
    assert plan.cost == approx(150 * 0.11 + 50 * 0.15)


@pytest.mark.parametrize(("hours", "imported", "cost"), [(2, 0, 30), (4, 400, 40 + 15)])
def test_a_falling_tier_pays_only_if_enough_is_bought(solver, hours, imported, cost):
    """The first 150 kWh cost 0.20 and the rest 0.10; the engine's 0.15 is beaten from 300 kWh on."""
    plant = site(tariffs="levy: {per: grid.import, tiers: [{price: 0.10}, {above: 150, price: 0}]}")
    plan = plan_of(plant, solver, load=[100] * hours)
    assert (sum(flow(plan, "grid", "power")), plan.cost) == approx((imported, cost))


def test_a_flat_sum_replaces_the_excise_above_its_threshold(solver):
    """Bischi's excise, on all that is consumed: 1,200,100 kWh pay 7,320 in place of 0.0125 each."""
    tiers = "[{price: 0.0125}, {above: 1200000, flat: 7320}]"
    plant = site(
        tariffs=f"excise: {{per: [grid.import, engine.self_used], tiers: {tiers}}}",
        totals="month: {excise: 1199900}",
    )
    plan = plan_of(plant, solver, load=[80, 120])
    assert plan.bill["site", "excise"] == approx([1.0, 7320 - 1199980 * 0.0125])
    assert plan.objective == approx(plan.cost)


def test_a_plan_stays_clear_of_a_threshold_that_costs(solver):
    plant = site(tariffs="fee: {per: grid.import, tiers: [{price: 0}, {above: 150, flat: 50}]}")
    plan = plan_of(plant, solver, load=[100] * 2)
    assert sum(flow(plan, "grid", "power")) == approx(150, abs=0.01)
    assert plan.bill["grid", "fee"].sum() == 0


@pytest.mark.parametrize(
    ("keys", "so_far", "imported"), [("", 200, 100), ("", 500, 0), ("expected: 2000", 200, 0)]
)
def test_the_loop_prices_by_the_tier_that_the_month_will_end_in(solver, keys, so_far, imported):
    """11 of 31 days are over: 200 kWh make 563 by the month's end, and 500 make 1,407."""
    tariffs = f"levy: {{per: grid.import, tiers: [{{price: 0}}, {{above: 1000, price: 0.09}}], {keys}}}"
    plant = site(tariffs=tariffs, totals=f"month: {{levy: {so_far}}}")
    plan = solved(plant, solver, replace(situation_of(plant, load=[100]), goes_on=True))
    assert flow(plan, "grid", "power") == [imported]
    assert plan.bill["grid", "levy"].sum() == 0


def test_tax_relief_on_fuel_counts_a_starts_fuel_too(solver):
    plant = site(
        engine="min_load: 0.5, start_energy: {gas: 10}", tariffs="relief: {per: engine.fuel, earn: 0.03}"
    )
    plan = plan_of(plant, solver, load=[100])
    assert plan.as_json()["bill"] == {"gas": {"import": 15.6}, "engine": {"relief": -7.8}}


def test_one_of_several_machines_can_have_its_own_tariff(solver):
    plant = site(engine="count: 2, min_load: 0.5", tariffs="bonus: {per: engine_2.output, earn: 0.08}")
    plan = plan_of(plant, solver, load=[200])
    assert (flow(plan, "engine_1", "power"), flow(plan, "engine_2", "power")) == ([0], [100])
    assert plan.bill["engine", "bonus"] == approx([-8])


def test_heat_that_is_dumped_is_not_useful_even_by_way_of_a_tank(solver):
    plant = plant_of(
        """
        gas: {type: supply, bus: gas, buy: 0.05}
        engine: {type: chp, inputs: {gas: 100}, outputs: {heat: 100}, min_load: 1, available: up}
        tank: {type: tank, bus: heat, capacity: 100, initial: {soc: 0}, end_value: -1}
        heating: {type: demand, bus: heat, power: 30}
        """,
        buses={"heat": {"dump": True}},
        tariffs="credit: {per: engine.useful_heat, earn: 0.01}",
    )
    assert plan_of(plant, solver, up=[1, 0]).metered["engine.useful_heat"].sum() == approx(60)


def test_a_price_on_co2_is_money(solver):
    plan = plan_of(green(tariffs="carbon: {per: co2, pay: 0.2}"), solver, carbon=[0.6, 0.7])
    assert flow(plan, "engine", "power") == [0, 100]
    assert plan.as_json()["metered"] == {"co2": 100, "primary_energy": 450}
    assert plan.bill["site", "carbon"] == approx([12, 8])


@pytest.mark.parametrize(("weight", "output", "cost"), [(0.7, 0, 10), (0.72, 100, 15), (1, 100, 15)])
def test_the_weighted_objective_leaves_the_cost_as_money(solver, weight, output, cost):
    """Against the grid alone, the engine costs 50 % more and saves 20 %: it wins from a weight of 5/7."""
    objective = (
        f"{{cost: {1 - weight}, primary_energy: {weight}, reference: {{cost: 10, primary_energy: 250}}}}"
    )
    plan = plan_of(green(objective=objective), solver, carbon=[0.5])
    assert (flow(plan, "engine", "power"), plan.cost) == ([output], approx(cost))


def test_export_is_credited_with_its_own_factor(solver):
    plant = site("sell: 0.2, co2: 0.5, export_co2: 0.3")
    assert plan_of(plant, solver, load=[40]).metered["co2"] == approx([-18])


def test_a_time_of_use_table_moves_the_engine(solver):
    table = "[{value: 0.06, from: '01:00', until: '02:00'}, {value: 0}]"
    plan = plan_of(site(tariffs=f"network: {{per: grid.import, pay: {table}}}"), solver, load=[100] * 3)
    assert flow(plan, "engine", "power") == [0, 100, 0]


def test_a_quick_replan_starts_a_machine_sooner_than_pay_for_a_new_peak(solver):
    """The last plan had the engine off throughout, and one more hour comes into view."""
    plant = site("peak_charge: {price: 10, so_far: 100}", "min_load: 0.5")
    load, optimiser, effort = [100] * 12 + [180], Optimiser(plant), Effort(solver, gap=0.0)
    first = optimiser.plan(PlanRequest(situation_of(plant, load=load[:-1]), effort=effort))
    later = situation_of(plant, start=MONDAY + 3600, load=load[1:])
    assert flow(optimiser.plan(PlanRequest(later, first, effort=effort)), "engine", "power") == [0] * 11 + [
        80
    ]
