"""The kind in docs/design/adding-a-unit.md, added to a copy of Stoker with no other change."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.support.pages import DOCS, code_by_heading

PAGE = "design/adding-a-unit.md"
OFFERS = "time,offer\n2026-01-12T00:00Z,0.09\n2026-01-12T01:00Z,0.06\n2026-01-12T02:00Z,0.08\n"


ON_THE_BENCH = """
import json
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR
from stoker.sim.backtest import backtest
from tests.support.bench import Bench, wired_plant
from tests.support.plants import MONDAY

car = {"type": "charger", "bus": "power", "capacity": 1000, "max_power": 150, "worth": 0.3}
points = "car.setpoint car.soc car.power car.available car.fault"
plant, seen = wired_plant({"engine": None, "car": car}, more=points), {}

def after(what, minutes, readings, solver_answers=True):
    bench = Bench(plant, plan=Optimiser(plant))
    bench.poll(0, {"car.soc": readings.get("car.soc", 0.2)})
    bench.answer = bench.answer if solver_answers else None
    bench.run(minutes, readings)
    plan = bench.controller.plan
    seen[what] = {"kw": bench.registers["car.setpoint"], "alarms": sorted(bench.alarms)}
    seen[what]["planned"] = -plan.units["car"].flows["power"] @ plan.timeline.hours

after("soc", 0, {"car.soc": 0.9})
after("free", 1, {}, solver_answers=False)
after("limit", 1, {"grid.import_limit": 350}, solver_answers=False)
after("hand", 1, {"car.available": 0})
after("fault", 1, {"car.fault": 1})
after("deaf", 12, {"car.power": 0})
result = backtest(plant, {}, MONDAY, MONDAY + 6 * HOUR, "heat-led")
seen["charged"] = -result.simulator.devices["car"].energy["power"]

buyer = {"type": "customer", "bus": "heat", "price": 0.09, "max_power": 60, "max_daily": 100}
bench = Bench(wired_plant({"buyer": buyer}, more="buyer.setpoint buyer.power"), plan="fail")
bench.send("buyer", "60")
bench.run(61, {"buyer.power": 60})
seen["sales"] = bench.controller.books.month.bill["buyer"]["sales"]
print(json.dumps(seen))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("copy")
    for package in ("stoker", "sim", "adapters", "controller"):
        shutil.copytree(DOCS.parent / package, folder / package, symlinks=True)
    for code in code_by_heading(PAGE, "python").values():
        path = folder / code.splitlines()[0].removeprefix("# ")
        assert not path.exists()
        path.write_text(code, encoding="utf-8")
    (folder / "plant.yaml").write_text(code_by_heading(PAGE, "yaml")["A plant that uses it"])
    (folder / "offers.csv").write_text(OFFERS)
    return folder


@pytest.fixture(scope="module")
def seen(folder):
    script = f"import sys; sys.path.insert(1, {str(DOCS.parent)!r})" + ON_THE_BENCH
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def stoker(folder):
    def run(command, *options):
        words = [sys.executable, "-m", "stoker", command, "plant.yaml", "--series", "offers.csv", "--json"]
        done = subprocess.run([*words, *options], cwd=folder, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


def test_it_is_planned(stoker):
    plan = stoker("plan")
    assert plan["flows"]["greenhouse"]["heat"] == pytest.approx([-60, 0, -40])
    assert plan["cost"] == pytest.approx(-3.6)


def test_the_closed_loop_remembers_what_it_has_sold(stoker):
    # A loop that forgot the first hour's 60 kWh would waste the other 40 on the second.
    assert stoker("backtest")["cost"] == pytest.approx(-3.6, abs=0.02)


def test_the_rules_do_what_it_says(stoker):
    assert stoker("backtest", "--policy", "heat-led")["cost"] == 0


def test_its_own_payments_reach_the_live_bill(seen):
    assert seen["sales"] == pytest.approx(-60 * 0.09)


def test_the_charger_is_planned_from_its_measured_charge(seen):
    assert seen["soc"]["planned"] == pytest.approx(100)
    assert seen["charged"] == pytest.approx(800)


def test_the_charger_gives_way_to_an_import_limit_with_no_new_plan(seen):
    assert (seen["free"]["kw"], seen["limit"]["kw"]) == (150, 50)


@pytest.mark.parametrize(
    ("case", "alarm"), [("hand", "hand:car"), ("fault", "fault:car"), ("deaf", "failure:car")]
)
def test_the_charger_is_supervised(seen, case, alarm):
    assert (seen[case]["kw"], seen[case]["alarms"]) == (0, [alarm])
    assert seen[case]["planned"] <= (550 if case == "deaf" else 0)  # of 600 kWh without it
