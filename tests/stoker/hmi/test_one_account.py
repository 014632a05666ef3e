"""The page's figures and sentences agree with each other, and with what is happening."""

from stoker.adapters.state_payloads import state_json
from stoker.controller.explain import explain
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR, MINUTE
from stoker.hmi.content import content
from stoker.hmi.savings import Savings
from stoker.hmi.view import View
from tests.support.bench import BATTERY, Bench, wired_plant
from tests.support.recording import follow, recording
from tests.support.watched import Watched


def page_of(controller, recorder):
    status = controller.moment()
    return content(
        status.topology.plant,
        View(status.time, state_json(controller), status.plan, {}, {}, status),
        recorder,
    )


def test_a_full_battery_that_is_told_to_charge_says_that_it_is_full():
    bench = Bench(
        wired_plant({"battery": BATTERY}, more="battery.soc battery.setpoint"), plan={"boiler": 400}
    )
    bench.send("battery", "-50")
    bench.run(2, {"battery.soc": 1.0})

    assert explain(bench.controller.moment())["battery"] == (
        "Idle",
        "it is full, so it cannot follow the override",
    )


def test_a_planned_start_is_starting_from_its_first_moment():
    plant = wired_plant(step="1h", poll="5s")
    bench = Bench(plant, plan=Optimiser(plant))
    bench.send("engine", {"run": False, "for": "1min"})
    bench.poll()
    bench.answer = {"engine": [0, 400], "boiler": [400, 0]}
    bench.run(59)
    bench.answer, said = None, []
    for minutes in (1, 0.1, 5, 0.1):
        bench.poll(minutes)
        bench.answer = {"engine": 400}
        said.append(explain(bench.controller.moment())["engine"])
        if bench.last.request or bench.requests:
            bench._solve(bench.requests[-1])

    assert said[0].what.startswith("Starting") and said[-1].what.startswith("Running")
    assert not any("departs" in sentence.why for sentence in said)


def test_no_saving_is_shown_in_the_first_hour_and_no_share_on_the_first_day(tmp_path):
    bench = Bench(wired_plant({"engine": {"start_cost": 50}}), plan={"engine": 400})
    with recording(tmp_path) as recorder:
        for minute in range(62):
            bench.poll()
            follow(recorder, bench.controller.moment())
            if minute in (3, 61):
                today = page_of(bench.controller, recorder)["saving"]["today"]
                assert (today["saved"] is None, today["share"]) == (minute == 3, None)


def test_a_shortfall_is_listed_once(tmp_path):
    plant = wired_plant({"engine": None, "tank": None, "heating": {"power": 1500}}, step="1h")
    bench = Bench(plant, plan=Optimiser(plant))
    bench.run(2)
    with recording(tmp_path) as recorder:
        page = page_of(bench.controller, recorder)

    assert [alarm["name"] for alarm in page["alarms"]] == ["shortfall:heating"] and page["plan"][
        "shortfalls"
    ] == []


def test_in_shadow_mode_each_sentence_fits_the_figure_under_it(tmp_path):
    site, seen = Watched(mode="shadow", poll=5 * MINUTE, horizon=6 * HOUR), set()
    with recording(tmp_path) as recorder:
        for status in site.moments(8):
            if not recorder.comparison.spells:
                recorder.comparison.spells = [Savings(status, Optimiser(site.plant), None)]
            follow(recorder, status)
            engine = page_of(site.controller, recorder)["units"][2]
            seen.add((engine["name"], engine["what"].startswith("Running"), engine["under_stoker"]["kw"] > 0))

    assert seen == {("engine", False, False), ("engine", True, True)}


def test_in_shadow_mode_the_saving_pauses_while_the_model_has_no_heat_to_give():
    plant = wired_plant({"tank": {"capacity": 200}}, mode="shadow", step="1h")
    bench = Bench(plant, plan=Optimiser(plant))
    for name in ("engine", "boiler"):
        bench.send(name, "off")
    bench.poll(readings={"engine.running": 1, "engine.output": 300})
    savings, totals = Savings(bench.controller.moment(), Optimiser(plant), None), []
    for _ in range(60):
        bench.poll()
        savings.follow(bench.controller.moment())
        totals.append(savings.score.total)

    assert totals[5] != totals[10] and totals[20] == totals[-1]
    assert "cannot serve all of the demand" in savings.pause
