"""Values that no machine or store could have."""

import pytest
from pydantic import ValidationError

from tests.support.plants import plant_of

ENGINE = {"type": "chp", "inputs": {"gas": [100, 200]}, "outputs": {"power": [50, 100]}}
TANK = {"type": "tank", "bus": "heat", "capacity": 100}
VESSEL = {"volume": 1, "usable_temperature": 60, "full_temperature": 90}


@pytest.mark.parametrize(
    ("unit", "cause"),
    [
        (ENGINE | {"maintenance": [{"from": 20260105, "until": 20260106}]}, "expected a date"),
        (ENGINE | {"maintenance": [{"from": "2026-01-06", "until": "2026-01-05"}]}, "later than"),
        (
            ENGINE | {"maintenance": [{"from": "2026-01-05", "until": "2026-01-06", "machine": 2}]},
            "only 1 machines",
        ),
        (ENGINE | {"outputs": {"power": [100, 50]}}, "lowest load first"),
        (ENGINE | {"inputs": {"gas": 200}}, "unequal length"),
        (ENGINE | {"min_load": 0.5}, "goes with single numbers"),
        (ENGINE | {"start_output": 40}, "could never start"),
        (ENGINE | {"min_up": 2}, "not a duration"),
        (ENGINE | {"energy_cost": True}, "expected a number"),
        (ENGINE | {"count": 2, "initial": [{}]}, "count is 2"),
        (ENGINE | {"start_cost": [{"after": "2h"}, {"after": "1h"}]}, "shortest time off first"),
        (ENGINE | {"modes": {"one": {"outputs": {"power": 1}}}}, "belongs inside each mode"),
        (TANK | {"vessel": VESSEL}, "either 'capacity' or 'vessel'"),
        (TANK | {"min_soc": 0.6, "max_soc": 0.5}, "above max_soc"),
        (TANK | {"taper": {"charge_from": 0.8}}, "needs max_charge"),
        (TANK | {"targets": [{"at": 600, "soc": 1}]}, "expected a time of day"),
        (TANK | {"sensors": 3}, "needs a 'vessel'"),
    ],
)
def test_is_refused(unit, cause):
    with pytest.raises(ValidationError, match=cause):
        plant_of({"unit": unit})


def test_a_numbered_machine_cannot_take_another_units_name():
    with pytest.raises(ValidationError, match="engine_2"):
        plant_of({"engine": ENGINE | {"count": 2}, "engine_2": ENGINE})
