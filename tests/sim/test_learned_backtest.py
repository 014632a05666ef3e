"""Through the real backtest: on learned forecasts, the unknown future changes no decision."""

import numpy as np
import pytest

from stoker.adapters.plant_file import load_plant
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import DAY, HOUR
from stoker.sim.backtest import backtest
from stoker.sim.synthetic import synthetic_series
from tests.support.plants import DATA, MONDAY

START, END = MONDAY + 6 * HOUR, MONDAY + 13 * HOUR  # it ends just as Tuesday's prices come out


class Recorder:
    """Notes everything that each plan decides, to the horizon's end."""

    def __init__(self, plant):
        self.optimiser, self.flows = Optimiser(plant), []

    def plan(self, request):
        plan = self.optimiser.plan(request)
        self.flows.append(plan.as_json()["flows"])
        return plan


def decisions(sight, **changed_from):
    plant = load_plant(DATA / "sites" / "district.yaml")
    series = {}
    for name, fine in synthetic_series(plant, MONDAY - 14 * DAY, MONDAY + 3 * DAY).items():
        edges = fine.edges[::4]
        factor = np.where(edges[:-1] >= changed_from.get(name, np.inf), 0.3, 1.0)
        series[name] = Series(edges, fine.mean_over(edges) * factor)
    recorder = Recorder(plant)
    result = backtest(plant, series, START, END, forecast=sight, planner=recorder)
    assert len(recorder.flows) >= 7 and result.unserved_kwh == 0
    return recorder.flows, result.cost


@pytest.fixture(scope="module")
def unchanged():
    return decisions("learned")


def test_changing_the_unknown_future_changes_no_decision(unchanged):
    assert decisions("learned", heat=END, spot=MONDAY + DAY) == unchanged


@pytest.mark.parametrize(
    "change", [{"heat": START - DAY}, {"spot": END}], ids=["past load", "published price"]
)
def test_changing_what_is_known_does(unchanged, change):
    assert decisions("learned", **change)[0] != unchanged[0]


def test_with_perfect_sight_the_same_change_shows():
    assert decisions("perfect", heat=END, spot=MONDAY + DAY)[0] != decisions("perfect")[0]
