"""The whole loop, with the optimiser, on simulated plants that differ from their files."""

import numpy as np
import pytest
from pytest import approx

from stoker.controller.plant.plant import Plant
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import DAY, MINUTE
from stoker.sim.backtest import backtest
from tests.support.plants import BUSES, MONDAY
from tests.support.raised_alarms import raised_alarms
from tests.support.simulated import breaches, hourly

HOURS = np.arange(24 * 16)
SERIES = hourly(  # two dear spells a day, which a larger tank would make more of
    spot=0.1 + 0.07 * np.sin(HOURS * np.pi / 6) + 0.03 * np.sin(HOURS * 0.37),
    heat=190 + 60 * np.sin(HOURS * np.pi / 12 + 1),
)
VESSEL = {"volume": 25, "usable_temperature": 50, "full_temperature": 90, "u_value": 0.5}
UNITS = {
    "grid": {"type": "grid", "bus": "power", "buy": {"series": "spot", "offset": 0.02}, "sell": "spot"},
    "gas": {"type": "supply", "bus": "gas", "buy": 0.05},
    "engine": {
        "type": "chp",
        "inputs": {"gas": [560, 1040]},
        "outputs": {"power": [200, 400], "heat": [260, 440]},
        "min_up": "2h",
        "start_cost": 5,
    },
    "boiler": {"type": "boiler", "inputs": {"gas": 1100}, "outputs": {"heat": 1000}},
    "tank": {"type": "tank", "bus": "heat", "vessel": VESSEL, "sensors": 5},
    "heating": {"type": "demand", "bus": "heat", "power": "heat"},
}


def plant(sections=None, **changes):
    return Plant.model_validate(
        {
            "version": 1,
            "control": {"step": "1h", "horizon": "12h"},
            "buses": {name: {"carrier": BUSES[name]} for name in ("power", "heat", "gas")},
            "units": {name: unit | changes.get(name, {}) for name, unit in UNITS.items()},
        }
        | (sections or {})
    )


def run(file, truth, days, policy="mpc", **options):
    """The result, and the last cause of each alarm that was raised."""
    with raised_alarms() as causes:
        span = MONDAY, MONDAY + days * DAY
        result = backtest(file, SERIES, *span, policy, planner=Optimiser(file), truth=truth, **options)
    assert result.unserved_kwh == 0
    return result, causes


def kept(result, truth, days, **options):
    """The share of the saving against heat-led control that the true file makes."""
    rule, best = (run(truth, truth, days, policy, **options)[0].net_cost for policy in ("heat-led", "mpc"))
    return (rule - result.net_cost) / (rule - best)


def test_a_thirsty_engine_and_a_smaller_tank_are_noticed_and_learned():
    smaller = {"vessel": VESSEL | {"volume": 0.75 * 25}}
    truth = plant(engine={"inputs": {"gas": [1.08 * 560, 1.08 * 1040]}}, tank=smaller)
    result, alarms = run(plant(), truth, 4)
    assert alarms.keys() == {"drift:engine", "drift:tank"}
    assert "burns 8 % more than filed, which costs" in alarms["drift:engine"]
    assert any(f"holds {share} % less" in alarms["drift:tank"] for share in (24, 25, 26))
    assert kept(result, truth, 4) > 0.98


def test_with_a_file_that_is_right_learning_changes_nothing():
    (learning, alarms), (fixed, _) = (
        run(file, None, 2) for file in (plant(), plant({"learning": {"enabled": False}}))
    )
    assert (learning.net_cost, alarms) == (approx(fixed.net_cost, rel=0.001), {})


@pytest.mark.parametrize("layers", [20, None])
def test_at_most_one_run_ends_on_the_engines_own_limit(layers):
    simulation = {"tanks": {"tank": {"layers": layers}} if layers else {}}
    smaller = {"vessel": VESSEL | {"volume": 0.85 * 25}}
    truth = plant({"simulation": simulation}, engine={"max_inlet_temperature": 70}, tank=smaller)
    result, alarms = run(plant(), truth, 2.5, poll=5 * MINUTE)
    assert result.simulator.limit_stops["engine"] <= 1 < 5 <= result.simulator.starts["engine"]
    assert (alarms.keys() - {"drift:tank"}, breaches(result.simulator)) == (set(), {})


def test_an_engine_that_tops_out_is_never_stopped_as_failed():
    weak = {"inputs": {"gas": [560, 896]}, "outputs": {"power": [200, 340], "heat": [260, 386]}}
    result, alarms = run(plant(), plant(engine=weak), 1, poll=5 * MINUTE)
    assert (alarms.keys(), breaches(result.simulator)) == ({"setpoint:engine"}, {})


def test_machines_wired_with_run_alone_are_planned_and_backtested_as_on_off():
    points = {f"{name}.run": {"mqtt": name, "safe": 0} for name in ("engine", "boiler")}
    wiring = {"connections": {"mqtt": {"host": "127.0.0.1"}}, "points": points}
    file = plant(wiring, boiler={"inputs": {"gas": 550}, "outputs": {"heat": 500}})
    stepwise, live = (run(file, None, 1, poll=poll)[0] for poll in (None, 5 * MINUTE))
    assert [unit.curves[0].outputs for unit in (file.units["engine"], file.units["boiler"])] == [
        (400,),
        (500,),
    ]
    assert set(stepwise.history.flow("boiler", "heat").round()) == {0, 500}
    assert stepwise.simulator.starts == live.simulator.starts
    assert stepwise.net_cost == approx(live.net_cost, rel=0.01)
