from pathlib import Path

import numpy as np
import pytest

from stoker.adapters.plant_file import load_plant
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.site import Site
from stoker.controller.plant.synthetic import Synthetic
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import DAY, HOUR, Timeline
from stoker.sim.synthetic import synthetic_series
from stoker.sim.synthetic_shapes import generate
from tests.support.forecasts import HEATED, PRICED, site_of
from tests.support.plants import DATA, MONDAY, shortfalls

JULY = MONDAY + 182 * DAY


def values(plant, start=MONDAY, days=7, seed=0):
    return {name: s.values for name, s in synthetic_series(plant, start, start + days * DAY, seed).items()}


def test_a_value_depends_on_its_time_and_seed_alone():
    week = values(site_of())["heat"]
    assert values(site_of(), MONDAY + DAY, days=1)["heat"] == pytest.approx(week[96:192])
    assert values(site_of(), seed=1)["heat"] != pytest.approx(week)


def test_heat_follows_the_cold_and_fits_the_boiler():
    year = values(site_of(), days=365)
    assert np.corrcoef(year["heat"], year["air"])[0, 1] < -0.8
    assert year["heat"].min() > 0 and 500 < year["heat"].max() < 1000


def test_a_load_stays_above_a_minimum_that_nothing_could_buffer():
    plant = site_of(HEATED.replace("{heat: 1000}", "{heat: 1000}, min_load: 0.3"))
    assert values(plant, JULY)["heat"].min() >= 300


def test_scale_and_offset_are_respected():
    in_megawatts = site_of(HEATED.replace("power: heat", "power: {series: heat, scale: 1000}") + PRICED)
    series = values(in_megawatts)
    assert 1000 * series["heat"] == pytest.approx(values(site_of())["heat"])
    assert 50 < series["spot"].min() < series["spot"].max() < 350


def test_selling_never_pays_more_than_buying():
    series = values(site_of("grid: {type: grid, bus: power, buy: bought, sell: sold}"))
    assert (series["sold"] < series["bought"]).all()


@pytest.mark.parametrize(("latitude", "sign"), [(52, 1), (-34, -1)])
@pytest.mark.parametrize("shape", ["air", "irradiance"])
def test_summer_is_where_the_latitude_puts_it(latitude, sign, shape):
    site, spec = Site(latitude=latitude, longitude=0), Synthetic(shape=shape)
    january, july = (generate(spec, site, start, start + 14 * DAY).values.mean() for start in (MONDAY, JULY))
    assert sign * (july - january) > 5


def test_the_sun_is_highest_at_the_sites_noon():
    midnight = JULY // DAY * DAY
    sun = generate(
        Synthetic(shape="irradiance"), Site(latitude=35, longitude=135), midnight, midnight + 28 * DAY
    )
    by_utc_hour = sun.values.reshape(28, 24, 4).mean(axis=(0, 2))
    assert by_utc_hour.argmax() in (2, 3) and by_utc_hour[15] == 0


def test_a_stated_shape_and_range_win():
    plant = site_of(series={"heat": {"synthetic": {"shape": "process", "low": 40, "high": 50}}})
    heat = values(plant)["heat"]
    assert 40 <= heat.min() < heat.max() <= 50 and heat[12 * 4] > heat[5 * 96 + 12 * 4]


@pytest.mark.parametrize("start", [MONDAY, JULY], ids=["january", "july"])
@pytest.mark.parametrize("path", sorted((DATA / "sites").glob("*.yaml")), ids=lambda path: Path(path).stem)
def test_the_reference_plants_can_serve_their_synthetic_loads(path, start):
    plant = load_plant(path)
    timeline = Timeline.regular(start, DAY, HOUR, plant.zone)
    inputs = PlanInputs.from_series(plant, timeline, synthetic_series(plant, start, timeline.end))
    assert not shortfalls(Optimiser(plant).plan(PlanRequest(inputs, effort=Effort(gap=0.05))))
