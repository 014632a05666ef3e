import pytest

from stoker.controller.forecast.roles import role_of
from tests.support.forecasts import HEATED, PRICED, site_of

UNITS = f"""{HEATED}{PRICED}
roof: {{type: source, bus: power, power: pv}}
pump:
  type: heat_pump
  inputs: {{power: 100}}
  outputs: {{heat: 300}}
  available: allowed
  correction: {{series: lake, at: [0, 10], scale: {{heat: [0.8, 1]}}}}
"""
ROLES = {
    **{"heat": "load", "spot": "price", "pv": "generation", "allowed": "schedule", "lake": "weather"},
    **dict.fromkeys(["air", "Outdoor temperature", "temperature_2m", "GHI", "wind_speed_10m"], "weather"),
    **dict.fromkeys(["cooling", "heating_fuel", "air_conditioning", "tank_temp", "wind_power", "solar"]),
}


@pytest.mark.parametrize(("name", "role"), ROLES.items())
def test_a_series_is_what_its_use_or_else_its_name_says(name, role):
    assert role_of(site_of(UNITS), name) == role


def test_the_file_has_the_last_word():
    plant = site_of(UNITS, forecast={"series": {"spot": {"role": "schedule"}, "x": {"role": "weather"}}})
    assert (role_of(plant, "spot"), role_of(plant, "x")) == ("schedule", "weather")
