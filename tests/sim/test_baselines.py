"""The rules in closed loop: what a competent operator's would do."""

import numpy as np
import pytest

from stoker.controller.loop.rules.policies import POLICIES
from stoker.controller.timeline import DAY
from stoker.sim.backtest import backtest
from tests.support.plants import MONDAY, plant_of

SITE = {
    "grid": {"type": "grid", "bus": "power", "buy": 0.2, "sell": 0.05},
    "gas": {"type": "supply", "bus": "gas", "buy": 0.05},
    "load": {"type": "demand", "bus": "power", "power": 300},
    "heating": {"type": "demand", "bus": "heat", "power": 300},
    "boiler": {"type": "boiler", "inputs": {"gas": 1100}, "outputs": {"heat": 1000}},
    "engine": {
        "type": "chp",
        "inputs": {"gas": [560, 1040]},
        "outputs": {"power": [200, 400], "heat": [260, 440]},
        "min_up": "2h",
    },
}
TANK = {"type": "tank", "bus": "heat", "capacity": 2000, "loss_per_hour": 0.005}
BATTERY = {"type": "battery", "bus": "power", "capacity": 400, "max_charge": 100, "charge_efficiency": 0.9}


def two_days(units, policy, step="1h"):
    result = backtest(plant_of(SITE | units, step), {}, MONDAY, MONDAY + 2 * DAY, policy)
    assert (round(result.unserved_kwh, 3), result.simulator.audit.breaches) == (0, [])
    return result


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("store", "step"), [(TANK, "1h"), (TANK, "15min"), (BATTERY, "1h")])
def test_a_store_meets_its_target_each_day_and_is_used_in_between(store, step, policy):
    history = two_days({"store": store | {"targets": [{"at": "17:00", "soc": 0.95}]}}, policy, step).history
    hourly = history.soc("store").reshape(48, -1)[:, -1]
    assert min(hourly[16], hourly[40]) >= 0.95
    runs_for_its_power = policy in ("power-led", "self-consumption", "price-led")
    assert hourly[17:40].min() < 0.9 or runs_for_its_power


def test_demand_comes_before_a_target():
    small = {"type": "boiler", "inputs": {"gas": 310}, "outputs": {"heat": 280}}
    tank = TANK | {"loss_per_hour": 0, "targets": [{"at": "17:00", "soc": 0.9}]}
    result = two_days({"boiler": small, "tank": tank}, "no-chp")
    assert np.allclose(result.history.flow("tank", "heat"), 20, atol=1)
