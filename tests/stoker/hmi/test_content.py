"""What the page is given to show."""

import json

import numpy as np
import pytest

from stoker.adapters.state_payloads import state_json
from stoker.controller.timeline import HOUR, MINUTE, local_time
from stoker.hmi.content import content
from stoker.hmi.view import View
from tests.support.command import CHECKOUT
from tests.support.plants import MONDAY
from tests.support.recording import follow, recording
from tests.support.watched import Watched


def shown(site, recorder, hours):
    for moment in site.moments(hours):
        follow(recorder, moment)
    view = View(moment.time, state_json(site.controller), moment.plan, {}, {}, moment)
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
    assert history["edges"][:10] == [*(MONDAY + 15 * MINUTE * np.arange(9)), MONDAY + 3 * HOUR]
    assert np.sum(units, axis=0) == pytest.approx(demand, abs=5)
