"""Real exports give the values that were worked out from them independently."""

import json
import re

import pytest

from stoker.adapters.series import read_file
from tests.support.command import stoker_here

BERLIN, VIENNA = "Europe/Berlin", "Europe/Vienna"
GERMANY = "Deutschland/Luxemburg Originalauflösungen"

# file: zone, the unit of the first series, and the series of each listed value (the last one goes on)
EXPORTS = {
    "entsoe_old_de_2019-03.csv": (None, "EUR/MWh", "Day-ahead Price"),
    "entsoe_gui_ch_2025-12-12.csv": (None, "EUR/MWh", "Day-ahead Price"),
    "entsoe_a44_de_2024-10_60m_15m.xml": (None, "EUR/MWh", "price"),
    "smard_de_2024-03.csv": (BERLIN, "EUR/MWh", GERMANY),
    "smard_de_2024-06_quarterhour.csv": (BERLIN, "EUR/MWh", GERMANY),
    "smard_de_old_2019-10.csv": (BERLIN, "EUR/MWh", GERMANY),
    "awattar_at_2024-10-27.json": (None, "EUR/MWh", "marketprice"),
    "energycharts_api_de_2024-12.json": (None, "EUR/MWh", "price"),
    "nordpool_se3_2024-11-05.json": (None, None, "SE3"),
    "tibber_2025-05-18.json": (None, None, "total"),
    "openmeteo_2026-03.json": (None, "°C", "temperature_2m", "temperature_2m", "shortwave_radiation"),
    "openmeteo_berlin_2025-12.csv": (BERLIN, "°C", "temperature_2m"),
    "brightsky_2024-10.json": (None, None, "temperature"),
    "pvgis_hourly_45N_8E.csv": (BERLIN, "°C", "T2m", "Gb(i)"),
    "sanfrancisco_tmy2.epw": ("America/Los_Angeles", "°C", "dry_bulb", "ghi"),
    "solcast_2024-12.json": (None, None, "pv_estimate"),
    "meter_netznoe_2023-03.csv": (VIENNA, "kWh", "Gemessener Verbrauch"),
    "meter_graz_2026-03.csv": (None, None, "Verbrauch Gesamt - 1.8.0"),
}


@pytest.mark.parametrize("file", EXPORTS)
def test_export_gives_its_known_values(shared, file):
    zone, unit, *names = EXPORTS[file]
    section = (shared / "exports/README.md").read_text().partition(f"## {file}")[2].partition("\n## ")[0]
    known = re.findall(r"^- (\S+Z) = (\S+)", section, re.MULTILINE)
    result = stoker_here(
        "series", shared / "exports" / file, "--json", *(["--timezone", zone] if zone else [])
    )
    series = json.loads(result.stdout)["series"]
    assert len(known) >= 2 and series[names[0]]["unit"] == unit and "warning" not in result.stderr
    for at, (time, value) in enumerate(known):
        one = series[names[min(at, len(names) - 1)]]
        assert one["values"][one["time"].index(time)] == (None if value == "a" else float(value))


def test_hourly_prices_in_a_table_of_quarter_hours_hold_for_the_hour(shared):
    prices = read_file(shared / "exports/smard_de_2024-06_quarterhour.csv", BERLIN)[GERMANY]
    assert set(prices.ends - prices.starts) == {3600} and len(prices.values) == 48
