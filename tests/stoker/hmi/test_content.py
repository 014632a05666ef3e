"""What the page is given to show, and what it remembers."""

import json
import shutil
from contextlib import closing, contextmanager

import numpy as np
import pytest

from stoker.adapters.persistence import StatePersistence
from stoker.adapters.state_folder import StateFolder
from stoker.controller.timeline import DAY, HOUR, MINUTE, local_time
from stoker.hmi.content import content
from stoker.hmi.recorder import Recorder
from stoker.hmi.trends import SLOT, Trends, key
from stoker.hmi.view import View
from tests.support.command import CHECKOUT
from tests.support.plants import DATA, MONDAY
from tests.support.servers import wait_for
from tests.support.watched import Watched


@contextmanager
def recording(folder):
    with (
        StateFolder(folder) as state,
        closing(StatePersistence(state)) as persistence,
        closing(Recorder(persistence)) as recorder,
    ):
        yield recorder


def shown(site, recorder, hours):
    for moment in site.moments(hours):
        recorder.take(moment)
    wait_for(lambda: sum(max(s.seconds.values()) for s in recorder.past.slots().values()) >= hours * HOUR)
    view = View(moment.time, site.controller.state(), moment.plan, {}, {}, moment)
    return json.loads(json.dumps(content(site.plant, view, recorder), allow_nan=False))


@pytest.mark.parametrize("example", ["berlin", "resort-island", "school", "tower"])
def test_an_example_plant_has_a_sentence_for_each_unit_and_whole_charts(example, tmp_path, caplog):
    site = Watched(CHECKOUT / f"config/plants/{example}.yaml", poll=5 * MINUTE, horizon=4 * HOUR, gap=0.02)
    with recording(tmp_path) as recorder:
        page = shown(site, recorder, hours=1)

    assert [unit["name"] for unit in page["units"] if unit["what"] and unit["why"]] == list(
        site.plant.machines
    )
    assert page["saving"]["today"]["since"] == f"{local_time(MONDAY, site.plant.zone):%H:%M}"
    for series in (series for chart in page["history"]["charts"] for series in chart["series"]):
        assert len(series["values"]) == len(page["history"]["edges"]) - 1
        assert None not in series["values"]
    assert caplog.text == ""


def test_what_is_drawn_on_a_bus_adds_up_to_its_demand(tmp_path):
    with recording(tmp_path) as recorder:
        history = shown(Watched(), recorder, hours=2)["history"]

    heat = next(chart for chart in history["charts"] if chart["title"] == "heat")
    *units, demand = (series["values"] for series in heat["series"])
    assert history["edges"][:10] == [*(MONDAY + SLOT * np.arange(9)), MONDAY + 3 * HOUR]
    assert np.sum(units, axis=0) == pytest.approx(demand, abs=5)


def test_the_last_day_and_the_saving_outlast_a_restart(tmp_path):
    with recording(tmp_path) as before:
        shown(Watched(), before, hours=1)
    with recording(tmp_path) as after:
        assert after.scores == before.scores
        assert after.scores["auto"].total.plant > 0
        assert after.past.slots() == before.past.slots() != {}


def test_the_stored_sample_is_still_read(tmp_path):
    shutil.copy(DATA / "page-1.json", tmp_path / "page.json")

    with recording(tmp_path) as recorder:
        assert recorder.scores["shadow"].total.twin == 90
        assert recorder.past.means(key("plant", "tank", "level"), recorder.past.edges(MONDAY + SLOT)) == [0.5]


def test_means_are_by_time_a_silence_is_a_gap_and_a_day_is_kept():
    past = Trends()
    past.add(MONDAY, MONDAY + 5 * MINUTE, {"kw": 30})
    past.add(MONDAY + 5 * MINUTE, MONDAY + 20 * MINUTE, {"kw": 60})
    past.add(MONDAY + 20 * MINUTE, MONDAY + HOUR, {"kw": 10})

    assert past.means("kw", past.edges(MONDAY + HOUR)) == pytest.approx([50, 60, np.nan, 10], nan_ok=True)

    past.add(MONDAY + 2 * DAY, MONDAY + 2 * DAY + MINUTE, {"kw": 1})
    assert list(past.slots()) == [MONDAY + 2 * DAY]
