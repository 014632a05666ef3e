"""Small sizing studies, for hand-solved tests."""

import pandas as pd

import stoker

HEAD = """\
version: 1
site: {timezone: Europe/Berlin}
buses: {power: {carrier: electricity}, heat: {carrier: heat}, gas: {carrier: fuel}}
"""

# 100 kW all day, and 300 kW from 06:00 to 08:00: 2,800 kWh.
MORNING_PEAK = [100.0] * 6 + [300.0] * 2 + [100.0] * 16

BOILER_AND_TANK = """\
units:
  gas: {type: supply, bus: gas, buy: 0.05}
  boiler: {type: boiler, inputs: {gas: 300}, outputs: {heat: 300}}  # as built in 1990
  tank: {type: tank, bus: heat, capacity: 100}
  heating: {type: demand, bus: heat, power: heat}
sizing:
  interest: 0
  lifetime: 10
  typical_days: 1
  finalists: 2
  price_change: 0
  units:
    boiler: {output: {sizes: [100, 200, 300], investment: {price: 100}}}
    tank: {capacity: {sizes: [100, 200], optional: true, investment: {price: 10}}}
"""


def plant_file(folder, text):
    (path := folder / "plant.yaml").write_text(HEAD + text, encoding="utf-8")
    return path


def hourly(**columns):
    index = pd.date_range("2026-01-12", periods=len(next(iter(columns.values()))), freq="h", name="time")
    return pd.DataFrame(columns, index)


def sized(folder, text, series, **options):
    """In this process, unless told otherwise, and with no file in the user's cache."""
    options = {"jobs": None if "dask" in options else 1, "resume": folder / "work.jsonl"} | options
    return stoker.size(plant_file(folder, text), series, **options)
