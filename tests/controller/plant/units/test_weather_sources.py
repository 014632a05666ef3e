"""pv, solar_thermal, wind and hydro: each key against a figure worked out by hand."""

from datetime import datetime

import numpy as np
import pytest
from pydantic import ValidationError

from stoker.controller.plant.plant import Plant
from stoker.controller.timeline import HOUR, MINUTE, Timeline
from tests.support.plants import SOLVERS, flow, plan_of, plant_of

PV = {"type": "pv", "peak_power": 100, "irradiance": 800}
COLLECTORS = {"type": "solar_thermal", "area": 100, "irradiance": 800}
WIND = {"type": "wind", "wind_speed": 6, "curve": {"speed": [3, 9, 12, 25], "power": [10, 70, 100, 100]}}
HYDRO = {"type": "hydro", "flow": 2, "head": 10}

OFFERS = [
    # The cells are at 20 + 25 = 45 °C, so they give 92 %.
    (PV, {}, 80 * 0.92 * 0.86),
    (PV, {"efficiency": 1}, 80 * 0.92),
    (PV, {"air_temperature": 0}, 80 * 0.86),
    (PV, {"noct": 55}, 80 * 0.88 * 0.86),
    (PV, {"temperature_coefficient": -0.005}, 80 * 0.9 * 0.86),
    (PV, {"max_power": 50}, 50),
    (PV, {"irradiance": 0}, 0),
    # 640 W/m² are absorbed; 40 K lose 140 + 24.
    (COLLECTORS, {}, 47.6),
    (COLLECTORS, {"optical_efficiency": 0.7}, 39.6),
    (COLLECTORS, {"linear_loss": 1}, 57.6),
    (COLLECTORS, {"quadratic_loss": 0}, 50),
    (COLLECTORS, {"fluid_temperature": 40}, 56.4),
    (COLLECTORS, {"air_temperature": 40}, 56.4),
    (COLLECTORS, {"irradiance": 200}, 0),
    (COLLECTORS, {"irradiance": 0, "fluid_temperature": 10}, 0),
    (WIND, {}, 40),
    (WIND, {"turbines": 3}, 120),
    (WIND, {"wind_speed": 2.9}, 0),
    (WIND, {"wind_speed": 25}, 100),
    (WIND, {"wind_speed": 25.1}, 0),
    (WIND, {"hub_height": 22.5, "shear": 0.5}, 70),  # 6 · √2.25 = 9 m/s
    (WIND, {"hub_height": 100, "measured_height": 100}, 40),
    (HYDRO, {}, 196.2 * 0.85),
    (HYDRO, {"efficiency": 0.5}, 98.1),
    (HYDRO, {"efficiency": 1, "residual_flow": 1}, 98.1),
    (HYDRO, {"residual_flow": 3}, 0),
    (HYDRO, {"efficiency": 1, "max_flow": 0.5}, 49.05),
    (HYDRO, {"residual_flow": 1.5, "min_flow": 0.6}, 0),
    (HYDRO, {"max_power": 120}, 120),
]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("unit", "keys", "kw"), OFFERS)
def test_a_plan_sells_what_the_weather_offers(unit, keys, kw, solver):
    grid = {"type": "grid", "bus": "power", "buy": 0.3, "sell": 0.1}
    plan = plan_of(plant_of({"it": {"bus": "power", **unit, **keys}, "grid": grid}), solver, steps=1)
    assert flow(plan, "it", "power") == [pytest.approx(kw, abs=1e-3)]
    assert plan.cost == pytest.approx(-0.1 * kw)


def sited(latitude=45.0, **keys):
    """With these losses, kW are W/m² on the modules."""
    unit = {"type": "pv", "bus": "power", "peak_power": 1000, "efficiency": 1, "temperature_coefficient": 0}
    return Plant.model_validate(
        {
            "version": 1,
            "site": {"latitude": latitude, "longitude": 0},
            "buses": {"power": {"carrier": "electricity"}},
            "units": {"roof": {**unit, "irradiance": "ghi", **keys}},
        }
    )


def light(plant, start, ghi, step=HOUR):
    timeline = Timeline.regular(datetime.fromisoformat(f"{start}Z").timestamp(), len(ghi) * step, step, "UTC")
    return plant.profiles(timeline, {"ghi": np.array(ghi, dtype=float)})["roof"]["power"]


def test_a_clear_equinox_noon_on_a_surface_that_faces_the_sun():
    # The sun is 45° high. Of 750 W/m², Erbs calls 17 % diffuse, so the beam is 622 / cos 45° = 880.
    # The sky adds 128 · (0.64 · 1.41 + 0.36 · 0.85) = 155, and the ground 750 · 0.2 · 0.146 = 22.
    assert light(sited(tilt=45), "2026-03-20T12:00", [750], 15 * MINUTE) == pytest.approx([1057], rel=0.01)


def test_snow_reflects_onto_a_wall():
    wall, in_snow = (light(sited(tilt=90, albedo=albedo), "2026-03-20T12:00", [500]) for albedo in (0.2, 0.8))
    assert in_snow - wall == pytest.approx([500 * 0.6 / 2])


def test_an_east_roof_has_its_best_in_the_morning():
    east, west = (light(sited(tilt=40, azimuth=way), "2026-06-21T07:00", [500]) for way in (90, 270))
    assert east > 700
    assert west < 200


def test_south_of_the_equator_modules_face_north():
    unstated, north = (
        light(sited(-35, tilt=30, **keys), "2026-06-21T12:00", [450]) for keys in ({}, {"azimuth": 0})
    )
    assert unstated == pytest.approx(north)
    assert unstated > 600


def test_light_with_no_sun_is_taken_as_diffuse():
    assert light(sited(tilt=60, albedo=0), "2026-01-12T00:00", [100, -3]) == pytest.approx([75, 0])


def test_a_series_stamped_too_early_gives_no_impossible_dawn():
    assert light(sited(tilt=90, azimuth=90), "2026-03-20T04:00", [300] * 4).max() < 1250


def test_hours_agree_with_pvlibs_own_chain_at_five_minutes():
    import pandas as pd
    from pvlib import irradiance, location

    times = pd.date_range("2026-10-05T00:02:30Z", periods=288, freq="5min")
    place = location.Location(45, 0, altitude=0)
    sun, ghi = place.get_solarposition(times), place.get_clearsky(times, model="haurwitz")["ghi"]
    parts = irradiance.erbs(ghi, sun["apparent_zenith"], times)
    in_space = irradiance.get_extra_radiation(times)
    expected = irradiance.get_total_irradiance(
        35,
        200,
        sun["apparent_zenith"],
        sun["azimuth"],
        parts["dni"],
        ghi,
        parts["dhi"],
        in_space,
        albedo=0.2,
        model="haydavies",
    )["poa_global"]
    hourly = light(sited(tilt=35, azimuth=200), "2026-10-05T00:00", ghi.resample("1h").mean())
    assert hourly == pytest.approx(expected.resample("1h").mean().to_numpy(), abs=12)


@pytest.mark.parametrize(
    ("unit", "cause"),
    [
        (PV | {"tilt": 30}, "latitude and longitude"),
        (PV | {"temperature_coefficient": -0.4}, "-0.02"),
        (WIND | {"curve": {"speed": [3, 3], "power": [0, 1]}}, "must rise"),
        (WIND | {"curve": {"speed": [3, 4], "power": [1]}}, "unequal length"),
        (HYDRO | {"min_flow": 2, "max_flow": 1}, "above max_flow"),
    ],
)
def test_an_impossible_datasheet_is_refused(unit, cause):
    with pytest.raises(ValidationError, match=cause):
        plant_of({"it": {"bus": "power", **unit}})
