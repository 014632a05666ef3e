"""The check refuses a plan that has been tampered with."""

from dataclasses import replace

import numpy as np
import pytest

from stoker.controller.errors import PlanningError
from stoker.controller.plan import Schedule
from stoker.controller.solve.check import checked, faults
from tests.support.plants import plan_of, plant_of, situation_of

UNITS = {
    "grid": {"type": "grid", "bus": "power", "buy": "price", "sell": "price"},
    "gas": {"type": "supply", "bus": "gas", "buy": 0.05},
    "engine": {"type": "chp", "inputs": {"gas": [100, 200]}, "outputs": {"power": [50, 100]}},
    "battery": {"type": "battery", "bus": "power", "capacity": 100, "end_value": 0},
    "load": {"type": "demand", "bus": "power", "power": 10},
    "roof": {"type": "source", "bus": "power", "power": 5},
}
SERIES = {"price": [1, 0.01, 1, 0.099, 1.1], "free": [0, 1, 1, 1, 1]}


@pytest.fixture(scope="module")
def plan():
    return plan_of(plant_of(UNITS), **SERIES)


def found(plan, **changes):
    plant = plant_of({name: unit | changes.get(name, {}) for name, unit in UNITS.items()})
    return "; ".join(faults(plant, situation_of(plant, **SERIES), plan))


def test_a_sound_plan_passes(plan):
    assert found(plan) == ""


@pytest.mark.parametrize(
    ("unit", "keys", "fault"),
    [
        ("engine", {"min_up": "2h"}, "stops before min_up is over in step 2"),
        ("engine", {"min_down": "2h"}, "starts before min_down is over in step 3"),
        ("engine", {"max_starts_per_day": 2}, "starts too often"),
        ("engine", {"must_run": True}, "is off when it must run in step 2"),
        ("engine", {"available": "free"}, "runs while it is not available in step 1"),
        ("engine", {"start_output": 60}, "gives more than it can"),
        ("engine", {"ramp_up": 0.1, "initial": {"running": True, "output": 50}}, "ramps up too fast"),
        ("engine", {"inputs": {"gas": [100, 201]}}, "is off its operating points"),
        (
            "engine",
            {"inputs": {"gas": [100, 230, 260]}, "outputs": {"power": [50, 60, 120]}, "region": True},
            "is off its",
        ),
        ("engine", {"start_energy": {"gas": 1}}, "is off its operating points"),
        ("battery", {"loss_per_hour": 0.01}, "does not follow its flows"),
        ("battery", {"max_charge": 50}, "charges too fast"),
        ("battery", {"max_discharge": 50}, "discharges too fast"),
        ("battery", {"min_soc": 0.1}, "is overdrawn"),
        ("battery", {"max_soc": 0.9}, "is overfilled"),
        ("grid", {"max_import": 50}, "imports more"),
        ("grid", {"max_export": 50}, "exports more"),
        ("gas", {"max_daily_import": 500}, "passes its daily limit"),
        ("load", {"power": 9}, "takes more than it wants"),
        ("load", {"power": 11}, "is not served, and that is not reported"),
        ("roof", {"power": 4}, "gives more than is on offer"),
        ("roof", {"power": 6, "curtailable": False}, "gives less"),
    ],
)
def test_a_plan_for_another_plant_is_refused(plan, unit, keys, fault):
    assert f"{unit} {fault}" in found(plan, **{unit: keys})


def test_a_bus_must_balance_without_a_hidden_dump(plan):
    more = replace(
        plan, units=plan.units | {"grid": Schedule({"power": plan.units["grid"].flows["power"] + 1})}
    )
    assert "the bus power does not balance" in found(more)
    assert "not reported" in found(replace(more, dumped=plan.dumped | {"power": np.ones(5)}))


@pytest.mark.parametrize(
    "units",
    [{}, {"grid": Schedule({"power": np.full(5, np.nan)})}, {"grid": Schedule({"power": np.ones(2)})}],
)
def test_nonsense_is_refused(plan, units):
    plant = plant_of(UNITS)
    with pytest.raises(PlanningError, match="failed its check"):
        checked(
            plant, situation_of(plant, **SERIES), replace(plan, units=plan.units | units if units else {})
        )
