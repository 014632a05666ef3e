"""Plans work around overrides that are booked for later. Each case differs from the plan with no booking."""

from math import inf

from stoker.controller.plan_inputs import BookedOrder, Restriction
from stoker.controller.timeline import HOUR
from tests.support.movable import drawn, on_a_grid
from tests.support.plants import MONDAY, flow, plan_of, plant_of, running

SITE = """
grid: {type: grid, bus: power, buy: price}
gas: {type: supply, bus: gas, buy: 0.05}
load: {type: demand, bus: power, power: 100}
"""
ENGINE = SITE + "engine: {type: chp, inputs: {gas: [100, 200]}, outputs: {power: [50, 100]}, min_up: 2h}"
BATTERY = SITE + "battery: {type: battery, bus: power, capacity: 100, initial: {soc: 0}, final_soc: 0}"


def booked(unit, *orders):
    """Each order is run, setpoint, and its first and last hour."""
    later = tuple(BookedOrder(run, kw, MONDAY + a * HOUR, MONDAY + b * HOUR) for run, kw, a, b in orders)
    return {unit: Restriction(until=-inf, booked=later)}


def test_an_engine_rests_in_every_step_that_its_service_touches():
    plan = plan_of(plant_of(ENGINE), price=[1] * 6, holds=booked("engine", (False, None, 2.5, 4)))
    assert running(plan, "engine") == [1, 1, 0, 0, 1, 1]


def test_no_start_is_planned_that_a_booked_stop_would_cut_short():
    plan = plan_of(plant_of(ENGINE), price=[1] * 4, holds=booked("engine", (False, None, 1, 2)))
    assert running(plan, "engine") == [0, 0, 1, 1]


def test_a_booking_does_not_act_before_its_time_in_the_step_under_way():
    plan = plan_of(plant_of(ENGINE), price=[0] * 4, holds=booked("engine", (True, None, 0.5, 3)))
    assert running(plan, "engine") == [0, 1, 1, 0]


def test_several_bookings_of_one_unit_are_each_kept():
    holds = booked("engine", (True, 60, 1, 3), (False, None, 3, 4))
    plan = plan_of(plant_of(ENGINE), price=[1] * 6, holds=holds)
    assert flow(plan, "engine", "power") == [100, 60, 60, 0, 100, 100]


def test_a_store_is_filled_before_it_goes_out_of_service():
    plan = plan_of(plant_of(BATTERY), price=[2, 1, 9], holds=booked("battery", (False, None, 1, 2)))
    assert flow(plan, "battery", "power") == [-100, 0, 100]


def test_no_cycle_is_planned_into_a_booked_stop():
    washer = {"type": "shiftable", "cycle": [{"power": 10, "for": "2h"}], "window": {"until": "06:00"}}
    plan = plan_of(on_a_grid(washer), price=[5, 1, 1, 9, 3, 4], holds=booked("it", (False, None, 2, 3)))
    assert drawn(plan) == [10, 10, 0, 0, 0, 0]
