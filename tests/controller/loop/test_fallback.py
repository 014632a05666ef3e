"""When plans are asked for and trusted, and what takes over when they are not."""

import numpy as np
import pytest

from stoker.adapters.state_payloads import state_json
from stoker.controller.solve.planner import Optimiser
from tests.support.bench import Bench, scripted, wired_plant
from tests.support.plants import MONDAY


def test_down_the_ladder_and_back_up():
    bench = Bench(wired_plant(horizon="45min"), plan={"engine": [200, 250, 300]})
    bench.run(15)
    bench.answer, seen = "fail", [bench.last.source]
    for _ in range(3):
        bench.run(15)
        seen.append((bench.last.source, bench.registers["engine.setpoint"]))
    assert seen == ["plan", ("previous_plan", 250), ("previous_plan", 300), ("rules", 400)]
    assert "the solver died" in bench.controller.alarms[0].cause
    bench.answer = {"engine": 220}
    bench.poll()
    assert (bench.last.source, bench.alarms) == ("plan", set())


def test_an_old_plans_start_waits_for_the_fresh_plan_but_not_for_ever():
    bench = Bench(plan={"engine": [0, 300]})
    bench.run(15)
    bench.answer = None
    bench.expect((1, {}, {"engine.run": 0}), (1, {}, {"engine.run": 0}))
    assert bench.last.source == "plan"
    bench.expect((1, {}, {"engine.run": 1}))
    assert bench.last.source == "previous_plan"
    bench.run(15)
    assert "planner" in bench.alarms


def test_one_plan_a_step_and_one_for_what_is_left_after_an_event():
    bench = Bench(plan={})
    bench.run(20)
    assert [request.inputs.timeline.start - MONDAY for request in bench.requests] == [0, 900]
    assert bench.requests[1].previous is not None
    bench.send("engine", "off")
    bench.poll()
    assert (bench.inputs.timeline.edges[:2] - MONDAY).tolist() == [1200, 1800]


@pytest.mark.parametrize("readings", [{"tank.soc": 0.7}, {"grid.import_limit": 500}, {"engine.available": 0}])
def test_what_brings_a_new_plan(readings):
    bench = Bench(plan={})
    bench.run(3)
    bench.run(3, readings)
    assert len(bench.requests) == 2


def test_an_answer_that_an_event_has_outdated_is_dropped():
    bench = Bench()
    bench.poll()
    bench.send("engine", "off")
    bench.poll()
    old, new = bench.requests
    assert not bench.controller.take_plan(old, scripted(old, bench.plant, {"engine": 300}))
    assert bench.controller.take_plan(new, scripted(new, bench.plant, {}))


def test_a_stream_of_forecasts_lets_a_solve_finish():
    bench = Bench()
    for _ in range(3):
        bench.controller.replan()
        bench.poll(0.1)
    (request,) = bench.requests
    assert bench.controller.take_plan(request, scripted(request, bench.plant, {}))
    bench.poll(0.1)
    assert len(bench.requests) == 2


def test_nonsense_from_the_solver_is_a_failure():
    bench = Bench()
    bench.poll()
    plan = scripted(bench.requests[0], bench.plant, {"engine": 300})
    plan.units["engine"].output[2] = np.nan
    assert not bench.controller.take_plan(bench.requests[0], plan)
    bench.poll()
    assert (bench.last.source, bench.alarms) == ("rules", {"planner"})


@pytest.mark.parametrize(
    ("outputs", "objective", "taken"),
    [({"engine": 400}, -1.0, True), ({"engine": 400}, 1.0, False), ({}, -1.0, False)],
    ids=["better", "worse", "takes back a start"],
)
def test_a_thorough_search(outputs, objective, taken):
    bench = Bench(plan={"engine": 300}, thorough=True)
    bench.poll()
    quick, search = bench.requests
    assert (search.thorough, search.inputs) == (True, quick.inputs)
    assert bench.controller.take_plan(search, scripted(search, bench.plant, outputs, objective)) is taken
    bench.expect((1, {}, {"engine.setpoint": 400 if taken else 300}))


def test_a_measured_load_goes_into_the_first_step_only():
    bench = Bench(plan={})
    bench.poll(0, {"heating.power": 700})
    assert bench.inputs.profiles["heating"]["power"][:2].tolist() == [700, 400]


def test_a_live_reading_of_a_series_reaches_the_plan_with_an_alarm():
    bench = Bench(wired_plant({"grid": {"buy": "price"}}, more="series.price"), plan={})
    bench.run(2, {"series.price": 0.31})
    assert bench.inputs.profiles["grid"]["buy"][0] == pytest.approx(0.31)
    assert bench.alarms == {"forecast:price"}


def test_with_no_price_at_all_the_rules_run_the_plant():
    bench = Bench(wired_plant({"grid": {"buy": "price"}}), plan={})
    bench.run(4, {"tank.soc": 0.2})
    assert (bench.last.source, bench.requests, bench.registers["engine.run"]) == ("rules", [], 1)


def test_the_horizon_stops_where_the_data_does():
    bench = Bench(plan={}, data_end=MONDAY + 3600)
    bench.poll()
    assert len(bench.inputs.timeline) == 4


def test_a_start_moments_after_a_steps_beginning_costs_no_extra_step():
    plant = wired_plant({"grid": {"buy": 0.01, "sell": 0}, "engine": {"min_up": "30min"}}, poll="5s")
    bench = Bench(plant, plan={"engine": 300}, start=MONDAY + 4)
    bench.run(14)
    bench.answer = Optimiser(plant)
    bench.run(2)
    assert bench.controller.plan.units["engine"].running[:2].tolist() == [True, False]


def test_the_state_payload():
    bench = Bench(plan={"engine": 300})
    bench.poll()
    bench.controller.set_alarm("broker", "it is down")
    bench.poll()
    assert bench.last.changed
    assert state_json(bench.controller) == {
        "time": "2026-01-12T00:01:00+01:00",
        "mode": "auto",
        "source": "plan",
        "setpoints": {
            "engine": {"run": True, "setpoint": 300},
            "boiler": {"run": False, "setpoint": 0},
            "tank": {"run": None, "setpoint": 25},
        },
        "alarms": [
            {
                "name": "broker",
                "cause": "it is down",
                "since": "2026-01-12T00:01:00+01:00",
                "priority": "high",
                "action": "Check that it runs, and Stoker's login and rights.",
                "acknowledged": False,
                "shelved_until": None,
            }
        ],
        "cost_today": 0.62,
    }
    bench.poll()
    assert not bench.last.changed


def test_cost_so_far_comes_from_what_is_measured():
    plant = wired_plant({"engine": {"start_cost": 7, "hourly_cost": 2, "start_energy": {"gas": 20}}})
    bench = Bench(plant, plan={"engine": 400})
    bench.poll()
    bench.run(60, {"engine.output": 380})
    assert bench.controller.cost == pytest.approx(7 + 20 * 0.05 + 2 + 950 * 0.05 - 80 * 0.05)


def test_a_shortfall_that_the_plan_foresees_is_an_alarm():
    plant = wired_plant({"heating": {"power": 2500}})
    bench = Bench(plant, plan=Optimiser(plant))
    bench.poll()
    assert bench.alarms == {"shortfall:heating"}


def test_the_rules_start_nothing_while_the_first_plan_is_on_its_way_however_short_the_step():
    bench = Bench(wired_plant(step="10s", horizon="5min", poll="1s"))
    bench.poll(0, {"tank.soc": 0.2})
    for _ in range(20):
        bench.poll(1 / 60)
    assert bench.registers["engine.run"] == 0
    assert bench.poll(0.2)["engine.run"] == 1
