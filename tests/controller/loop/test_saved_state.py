"""Restarts, changed plant files and clocks that jump."""

import json

import pytest

from stoker.adapters.state_payloads import overrides_json
from stoker.controller.loop.controller import Controller
from stoker.controller.loop.saved_state import SavedState
from tests.support.bench import ABSENT, Bench, wired_plant
from tests.support.plants import DATA

ON, OFF = {"engine.run": 1}, {"engine.run": 0}


def running_bench():
    bench = Bench(plan={"engine": 300})
    bench.run(61)
    return bench


@pytest.mark.parametrize("remember", [True, False])
def test_a_restart_does_not_bump_a_running_engine(remember):
    bench = running_bench()
    bench.restart(remember=remember)
    bench.answer = None
    assert bench.poll(0.1, {"engine.running": ABSENT}) == {}
    assert not bench.last.writes
    bench.expect(
        (0, {"engine.running": None}, ON | {"engine.setpoint": 300}), (1, {}, {"engine.setpoint": 300})
    )


def test_with_no_sensor_and_no_memory_the_registers_tell_what_runs():
    bench = Bench(wired_plant(points="engine.run engine.setpoint"))
    bench.registers = {"engine.run": 1, "engine.setpoint": 270}
    assert bench.poll() == {"engine.run": 1, "engine.setpoint": 270}


def test_minimum_times_overrides_and_cost_go_on():
    bench = running_bench()
    bench.send("boiler", {"setpoint": 50, "for": "30min"})
    cost = bench.controller.cost
    bench.restart()
    assert bench.controller.cost == cost > 0
    bench.answer = {}
    bench.expect(
        (29, {}, {"boiler.setpoint": 50}), (1, {}, {"boiler.setpoint": 0}), (29, {}, ON), (1, {}, OFF)
    )


def test_an_engine_that_the_plant_started_while_we_were_away_is_left_running():
    bench = running_bench()
    bench.registers |= bench.controller.release()
    bench.now += 86400
    bench.restart()
    bench.answer = {}
    bench.expect((1, {"engine.running": 1, "engine.output": 250}, ON))


def test_the_mode_is_kept_unless_the_files_has_changed():
    bench = running_bench()
    bench.send("mode", "shadow")
    bench.restart()
    assert bench.controller.mode == "shadow"
    bench.restart(wired_plant(mode="safe"))
    assert bench.controller.mode == "safe"


def test_what_no_longer_fits_the_plant_is_dropped():
    bench = running_bench()
    bench.send("engine", "400")
    bench.send("boiler", "off")
    bench.send("tank", "10")
    smaller = {"outputs": {"power": [150, 300], "heat": [250, 500]}}
    spare = {"type": "boiler", "inputs": {"gas": 110}, "outputs": {"heat": 100}}
    bench.restart(wired_plant({"engine": smaller, "tank": None, "spare": spare}))
    bench.poll()
    assert list(overrides_json(bench.controller)) == ["boiler"]
    assert bench.controller.carried().units["engine"].running_hours == pytest.approx(1)


def test_saving_is_asked_for_when_it_matters():
    bench = running_bench()
    assert not bench.last.save
    bench.send("engine", "off")
    count = len(bench.log)
    bench.poll()
    assert bench.log[count].save


@pytest.mark.parametrize(("hours", "told"), [(5, True), (-5, True), (-5, False)])
def test_a_step_of_the_clock_keeps_true_lengths(hours, told):
    bench = running_bench()
    bench.send("boiler", {"setpoint": 50, "for": "30min"})
    bench.answer = {}
    bench.now += hours * 3600
    if told:
        bench.controller.clock_stepped(hours * 3600)
    bench.poll(0)
    assert (bench.last.source, bench.alarms) == ("plan", set())
    bench.expect(
        (29, {}, {"boiler.setpoint": 50}), (1, {}, {"boiler.setpoint": 0}), (29, {}, ON), (1, {}, OFF)
    )


def test_the_first_format_is_still_read():
    carried = SavedState.from_json(json.loads((DATA / "carried-1.json").read_text()))
    bench = Bench(start=carried.time)
    controller = Controller(bench.plant, bench.forecaster, carried.time, carried)
    assert controller.carried().units["engine"].running
    assert overrides_json(controller)["boiler"]["id"] == "a1"


@pytest.mark.parametrize("sample", ["carried-1.json", "carried-1-books.json"])
def test_nothing_in_a_saved_sample_is_lost_by_reading_it(sample):
    saved = json.loads((DATA / sample).read_text())
    kept = json.loads(json.dumps(SavedState.from_json(saved).as_json()))
    assert holds_all_of(saved, kept)


def holds_all_of(saved, kept):
    """A later release may add keys."""
    if isinstance(saved, dict):
        return all(key in kept and holds_all_of(value, kept[key]) for key, value in saved.items())
    if isinstance(saved, list):
        return len(saved) == len(kept) and all(map(holds_all_of, saved, kept))
    return saved == kept


@pytest.mark.parametrize(
    "damage",
    [
        {"version": 2},
        {"time": float("nan")},
        {"mode": "full"},
        {"units": {"engine": {"since": float("inf")}}},
        {"units": []},
    ],
)
def test_damage_is_a_value_error(damage):
    with pytest.raises(ValueError, match=next(iter(damage))):
        SavedState.from_json(running_bench().controller.carried().as_json() | damage)
