"""The example plants, and the hospital of the reference sites, in closed loop."""

from datetime import datetime
from pathlib import Path

import pytest

from stoker.adapters.plant_file import load_plant
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import DAY, HOUR, to_seconds
from stoker.sim.backtest import backtest
from stoker.sim.synthetic import synthetic_series
from tests.support.plants import DATA

EXAMPLES = sorted((Path(__file__).parents[2] / "config" / "plants").glob("*.yaml"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_brings_every_series_that_it_needs(path):
    plant = load_plant(path)
    needed = {*plant.series_names, *filter(None, [plant.market and plant.market.imbalance_series])}
    assert needed == {name for name, source in plant.series.items() if source.synthetic}


@pytest.mark.parametrize("policy", ["mpc", "heat-led"])
@pytest.mark.parametrize(
    "path", [*EXAMPLES, DATA / "sites" / "hospital.yaml"], ids=lambda path: "/".join(path.parts[-2:])
)
def test_two_days_break_no_limit_and_serve_all_demand(path, policy):
    plant = load_plant(path)
    plant = plant.model_copy(update={"control": plant.control.model_copy(update={"step": HOUR})})
    start = to_seconds(datetime.fromisoformat("2026-01-12"), plant.zone)
    series = synthetic_series(plant, start, start + 3 * DAY)
    result = backtest(plant, series, start, start + 2 * DAY, policy, planner=Optimiser(plant))
    assert len(result.history) == 48
    assert (result.simulator.audit.breaches, result.failed_plans) == ([], 0)
    assert result.unserved_kwh == pytest.approx(0, abs=1e-3)
