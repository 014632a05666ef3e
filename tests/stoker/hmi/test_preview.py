"""What a booking would cost, and the outlook for a whole day, on the demo's plant."""

import json

import pytest

from stoker.controller.errors import InputError
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR
from stoker.hmi.periods import Period
from stoker.hmi.preview import Previewer
from tests.support.bench import Bench, wired_plant
from tests.support.watched import Watched


class SolverHere(Optimiser):
    def __init__(self, plant, background):
        super().__init__(plant)

    def close(self):
        pass


@pytest.fixture(autouse=True)
def no_process(monkeypatch):
    monkeypatch.setattr("stoker.hmi.preview.SolverProcess", SolverHere)


def preview(unit, **keys):
    plant = wired_plant({"engine": None, "tank": {"capacity": 1000}}, step="1h")
    bench = Bench(plant, plan=Optimiser(plant))
    bench.run(2)
    payload = json.dumps({"run": False, "from": "2026-01-20T08:00"} | keys).encode()
    return Previewer(lambda: Forecaster(plant)).booking(bench.controller.moment(), unit, payload)


def test_a_tank_bridges_a_short_service_of_the_only_boiler_and_not_a_long_one():
    short, long = preview("boiler", **{"for": "2h"}), preview("boiler", **{"for": "4h"})

    assert (short["serves_demand"], short["cost"]) == (True, 0)
    assert (long["serves_demand"], long["unserved"]) == (False, {"heating": 4 * 400 - 1000})
    assert "heating lacks 600 kWh" in long["text"] and "costs" not in long["text"]


def test_what_would_be_refused_has_no_preview():
    with pytest.raises(InputError, match="outside the unit's range"):
        preview("boiler", run=None, setpoint=5000)


def test_the_outlook_covers_all_of_tomorrow_although_the_horizon_does_not():
    site = Watched(horizon=6 * HOUR)
    *_, status = site.moments(0.1)
    tomorrow = Period.around("day", status.time, site.plant.zone).next
    outlook = Previewer(lambda: Forecaster(site.plant, site.series)).outlook(status, tomorrow)

    assert outlook["is_whole"] and len(outlook["times"]) == 24
    assert json.dumps(outlook, allow_nan=False)
