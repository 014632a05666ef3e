import subprocess
import sys

SUNNY = """
version: 1
site: {timezone: Europe/Berlin, latitude: 52.5, longitude: 13.4}
buses: {power: {carrier: electricity}}
units:
  grid: {type: grid, bus: power, buy: 0.2}
  roof: {type: pv, bus: power, peak_power: 100, irradiance: ghi, air_temperature: air}
"""
SCRIPT = f"""
import sys
from pathlib import Path
from stoker.adapters.plant_file import parse_plant
from stoker.daemon.clocks import SystemClock
from stoker.daemon.daemon import Daemon, Setup

plant = parse_plant({SUNNY!r})
print("pvlib" in sys.modules)
Daemon(lambda now: Setup(plant, Path(), {{}}), Path("unused"), SystemClock())
print("pvlib" in sys.modules)
"""


def test_slow_libraries_are_loaded_before_the_first_poll():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=False)
    assert done.stdout.split() == ["False", "True"], done.stderr
