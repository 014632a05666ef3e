"""Synthetic trend logs. `operated` is a small plant model that shares no code with the simulator."""

from datetime import UTC, datetime

import numpy as np

from stoker.adapters.plant_file import load_plant
from stoker.controller.timeline import DAY
from stoker.sim.backtest import backtest
from stoker.studies.series import gather_series
from tests.support.plants import MONDAY

PLANT = """\
version: 1
site: {name: Baths, timezone: Europe/Berlin}   # as surveyed
control: {step: 1h, horizon: 12h}
buses: {power: {carrier: electricity}, heat: {carrier: heat}, gas: {carrier: fuel}}
units:
  grid: {type: grid, bus: power, buy: {series: spot, offset: 0.08}, sell: spot}
  gas: {type: supply, bus: gas, buy: 0.06}
  engine:
    type: chp
    inputs: {gas: [560, 790, 1040]}   # from the datasheet
    outputs: {power: [200, 300, 400], heat: [260, 350, 440]}
    min_up: 2h
    min_down: 1h
    start_cost: 12
    hourly_cost: 5
  boiler: {type: boiler, inputs: {gas: 1100}, outputs: {heat: 1000}}
  tank:
    type: tank
    bus: heat
    vessel: {volume: 50, usable_temperature: 50, full_temperature: 90, u_value: 0.5}
    sensors: 5
  load: {type: demand, bus: power, power: electricity}
  heating: {type: demand, bus: heat, power: heat}
"""
FUEL, HEAT, BOILER_FUEL, VOLUME, U_VALUE = 1.08, 0.93, 1.04, 40.0, 1.5
CAPACITY = VOLUME * 40 * 4.186 / 3.6
LOSS = U_VALUE / 1000 * 1.5 * np.pi * (4 * VOLUME / np.pi) ** (2 / 3) / (VOLUME * 4.186 / 3.6)  # per hour


def operated(days=21, minutes=5, loads=(200, 300, 400), thermocline=0.1, seed=0):
    """Heat-led operation: each column by its point's name, and what it all cost."""
    random, hours, count = np.random.default_rng(seed), minutes / 60, round(days * 1440 / minutes)
    hour = np.arange(count) * hours
    heat = 260 + 150 * np.sin(hour / 24 * 2 * np.pi) + 110 * np.sin(hour / 131 * 2 * np.pi)
    load = 250 + 100 * np.sin((hour - 8) / 24 * 2 * np.pi)
    spot = 0.09 + 0.06 * np.sin(np.floor(hour) / 12 * 2 * np.pi)
    output, boiler, level = np.zeros(count), np.zeros(count), np.zeros(count)
    soc, kw, made = (
        0.4,
        0.0,
        {p: HEAT * q for p, q in zip((0, 200, 300, 400), (0, 260, 350, 440), strict=True)},
    )
    for row, wanted in enumerate(heat.tolist()):
        kw = 0 if soc > 0.92 else int(random.choice(loads)) if soc < 0.25 and not kw else kw
        output[row], level[row] = kw, soc
        boiler[row] = fired = max(wanted - made[kw], 0.0) if soc < 0.1 else 0.0
        soc += ((made[kw] + fired - wanted) / CAPACITY - LOSS * (soc + 35 / 40)) * hours
    fuel = FUEL * np.interp(output, (0, 200, 300, 400), (0, 560, 790, 1040))
    gas, bought = fuel + BOILER_FUEL * 1.1 * boiler, load - output
    cost = hours * (bought * (spot + 0.08 * (bought > 0)) + 0.06 * gas + 5 * (output > 0)).sum()
    columns = {
        "engine.output": output,
        "engine.flow_gas": fuel,
        "engine.flow_heat": np.interp(output, list(made), list(made.values())),
        "boiler.output": boiler,
        "gas.power": gas,
        "grid.power": bought,
        "heating.power": heat,
        "load.power": load,
        "tank.soc": level,
        "spot": spot,
    }
    for sensor in range(5):  # the lowest first
        hot = 1 / (1 + np.exp(np.clip(-(level - (0.9 - 0.2 * sensor)) * 4 / thermocline, -50, 50)))
        columns[f"tank.temperature_{sensor + 1}"] = 50 + 40 * hot
    return columns, cost + 12 * np.count_nonzero(np.diff(output > 0) & (output[1:] > 0))


def spoiled(columns, wild=0.005, seed=1):
    """With 1 % of noise on the meters, and readings of 0, −999, 65535 and three times the value."""
    random, result = np.random.default_rng(seed), dict(columns)
    for name, values in columns.items():
        if "." in name:
            is_level = "temperature" in name or "soc" in name
            noisy = values * random.normal(1, 0.002 if is_level else 0.01, len(values))
            glitches = np.choose(random.integers(4, size=len(values)), [0.0, -999.0, 65535.0, 3 * values])
            result[name] = np.where(random.random(len(values)) < wild, glitches, noisy)
    return result


def write_log(path, columns, minutes=5, leave_out=()):
    """A column whose name holds one of `leave_out` is not written, and NaN is an empty cell."""
    kept = {name: values for name, values in columns.items() if not any(word in name for word in leave_out)}
    lines = ["time," + ",".join(kept)]
    for row, values in enumerate(np.column_stack(list(kept.values())).round(4).tolist()):
        stamp = datetime.fromtimestamp(MONDAY + row * minutes * 60, UTC).isoformat()
        lines.append(f"{stamp}," + ",".join("" if value != value else repr(value) for value in values))
    path.write_text("\n".join(lines) + "\n")
    return path


def write_simulated_log(plant_path, log_path, prices_path, days=2):
    """The file's plant under heat-led control, with engines that burn `FUEL` times what it says."""
    plant = load_plant(plant_path)
    thirsty = {
        name: unit.model_copy(update={"inputs": {bus: _times(kw, FUEL) for bus, kw in unit.inputs.items()}})
        for name, unit in plant.units.items()
        if unit.type == "chp"
    }
    span, truth = (MONDAY, MONDAY + days * DAY), plant.model_copy(update={"units": plant.units | thirsty})
    series = gather_series(plant, plant_path, [], *span)
    history, columns = backtest(plant, series, *span, "heat-led", truth=truth).history, {}
    for name, unit in plant.machines.items():
        flow = history.flow(name, next(unit.bus_keys())[1])
        key = "output" if "output" in unit.readable_points() else "power"
        columns[f"{name}.{key}"] = -flow if unit.type == "demand" else flow
        columns |= {f"{name}.soc": history.soc(name)} if "soc" in unit.readable_points() else {}
    minutes = plant.control.step / 60
    write_log(log_path, spoiled(columns), minutes)
    write_log(prices_path, {"spot": series["spot"].mean_over(history.edges)}, minutes)


def _times(kw, multiple):
    return tuple(multiple * each for each in kw) if isinstance(kw, tuple) else multiple * kw
