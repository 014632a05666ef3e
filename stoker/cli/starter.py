"""A first plant file, from a few answers: commented, wired, and with synthetic series."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

ENGINE_POINTS = ((0.5, 0.35, 0.50), (0.75, 0.37, 0.48), (1.0, 0.38, 0.47))  # load, power and heat per fuel
BOILER_EFFICIENCY = 0.9
HEAT_PUMP_COP = 3.0
BATTERY_HOURS = 2.0


@dataclass(frozen=True)
class Answers:
    """A size of 0 leaves that unit out."""

    name: str
    timezone: str
    currency: str
    power_peak: float
    heat_peak: float
    chp: float
    boiler: float
    heat_pump: float
    tank: float
    battery: float
    pv: float
    power_price: float
    gas_price: float
    modbus_port: int
    mqtt_port: int

    @property
    def has_heat(self) -> bool:
        return any((self.heat_peak, self.chp, self.boiler, self.heat_pump, self.tank))

    @property
    def burns_gas(self) -> bool:
        return any((self.chp, self.boiler))


def starter_text(answers: Answers) -> str:
    sections = (_head, _buses, _units, _series, _connections, _points)
    return "\n\n".join("\n".join(section(answers)) for section in sections) + "\n"


def _quoted(text: str) -> str:
    return json.dumps(text.replace("${", "$${"), ensure_ascii=False)


def _figure(value: float) -> str:
    """Assumed figures get no false precision."""
    return f"{float(f'{value:.4g}'):.12g}"


def _head(a: Answers) -> Iterator[str]:
    yield f"""\
# A Stoker plant file. Power is in kW, energy in kWh, prices per kWh; fuel counts by its lower heating value.
# What is marked "assumed" is a typical figure: replace it from your datasheets and contracts.
# `stoker schema --markdown` lists every key.
version: 1
site: {{name: {_quoted(a.name)}, timezone: {_quoted(a.timezone)}, currency: {_quoted(a.currency)}}}

control:
  step: 15min
  horizon: 24h
  poll: 5s
  mode: shadow  # plans and writes nothing; change it to auto when you trust the plans"""


def _buses(a: Answers) -> Iterator[str]:
    yield "buses:  # each balances in every step"
    yield "  power: {carrier: electricity}"
    if a.has_heat:
        yield "  heat: {carrier: heat}  # add dump: true if a cooler can throw surplus heat away"
    if a.burns_gas:
        yield "  gas: {carrier: fuel}"


def _units(a: Answers) -> Iterator[str]:
    yield f"""\
units:
  grid:
    type: grid
    bus: power
    buy: {{series: spot, offset: {_figure(a.power_price / 2)}}}  # assumed: half is fees and taxes
    sell: spot  # assumed; without this key nothing is exported"""
    if a.burns_gas:
        yield f"  gas: {{type: supply, bus: gas, buy: {_figure(a.gas_price)}}}"
    yield from _machines(a)
    yield from _stores(a)
    if a.pv:
        yield f"  roof: {{type: source, bus: power, power: {{series: sun, scale: {_figure(a.pv / 1000)}}}}}"
    if a.power_peak:
        yield "  load: {type: demand, bus: power, power: electricity}"
    if a.heat_peak:
        yield "  heating: {type: demand, bus: heat, power: heat}"


def _machines(a: Answers) -> Iterator[str]:
    if a.chp:
        gas = ", ".join(_figure(a.chp * load / to_power) for load, to_power, _ in ENGINE_POINTS)
        power = ", ".join(f"{a.chp * load:.12g}" for load, _, _ in ENGINE_POINTS)
        heat = ", ".join(
            _figure(a.chp * load * to_heat / to_power) for load, to_power, to_heat in ENGINE_POINTS
        )
        yield f"""\
  engine:
    type: chp
    inputs: {{gas: [{gas}]}}  # assumed; one column for each operating point, lowest load first
    outputs: {{power: [{power}], heat: [{heat}]}}
    min_up: 2h  # assumed
    min_down: 1h  # assumed
    start_cost: {_figure(a.chp * 0.03)}  # assumed wear of one start
    energy_cost: 0.015  # assumed upkeep per kWh of power"""
    if a.boiler:
        yield f"""\
  boiler:
    type: boiler
    inputs: {{gas: {_figure(a.boiler / BOILER_EFFICIENCY)}}}  # assumed: {BOILER_EFFICIENCY:.0%} efficient
    outputs: {{heat: {a.boiler:.12g}}}"""
    if a.heat_pump:
        yield f"""\
  heat_pump:
    type: heat_pump
    inputs: {{power: {_figure(a.heat_pump / HEAT_PUMP_COP)}}}  # assumed: a COP of {HEAT_PUMP_COP:g}
    outputs: {{heat: {a.heat_pump:.12g}}}
    min_load: 0.3  # assumed
    min_up: 30min  # assumed"""


def _stores(a: Answers) -> Iterator[str]:
    if a.tank:
        yield f"""\
  tank:
    type: tank
    bus: heat
    capacity: {a.tank:.12g}  # a cubic metre of water holds 1.16 kWh for each degree
    loss_per_hour: 0.005  # assumed"""
    if a.battery:
        yield f"""\
  battery:
    type: battery
    bus: power
    capacity: {a.battery:.12g}
    min_soc: 0.1  # assumed, like the rest of this unit
    max_soc: 0.9
    max_charge: {_figure(a.battery / BATTERY_HOURS)}
    max_discharge: {_figure(a.battery / BATTERY_HOURS)}
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    energy_cost: 0.03"""


def _series(a: Answers) -> Iterator[str]:
    yield "# Synthetic series are for the simulator, and `stoker run` refuses them on a real plant."
    yield "# Replace each with your own data, such as {file: meters.csv, column: heat}, or with a feed."
    yield "series:"
    ranges = {
        "spot": ("price", 0.1 * a.power_price, 0.9 * a.power_price),
        "electricity": ("electricity", 0.3 * a.power_peak, a.power_peak),
        "heat": ("heat", 0.1 * a.heat_peak, a.heat_peak),
        "sun": ("irradiance", 0, 1000 if a.pv else 0),
    }
    for name, (shape, low, high) in ranges.items():
        if high or name == "spot":
            yield f"  {name}: {{synthetic: {{shape: {shape}, low: {_figure(low)}, high: {_figure(high)}}}}}"


def _connections(a: Answers) -> Iterator[str]:
    topic = "-".join(re.findall(r"[a-z0-9]+", a.name.lower()))[:40] or "plant"
    yield f"""\
connections:  # `stoker sim` plays the PLC at this address; later, put the real one here
  modbus:
    plc: {{host: 127.0.0.1, port: {a.modbus_port}, device_id: 1}}
  mqtt: {{host: 127.0.0.1, port: {a.mqtt_port}, prefix: stoker/{topic}}}  # also username, password, tls
  web: {{host: 127.0.0.1, port: 8080}}  # add token: "${{STOKER_TOKEN}}" to allow commands from the page
  # influxdb: {{url: "http://127.0.0.1:8086", org: site, bucket: plant, token: "${{INFLUX_TOKEN}}"}}"""


def _points(a: Answers) -> Iterator[str]:
    yield "# `stoker check` prints these as a list for the PLC programmer. Addresses count from 0."
    yield "# `safe` is written when Stoker lets go, and must hand the machine back to its own controls."
    yield "points:"
    addresses = {"coil": count(), "discrete": count(), "input": count(step=2), "holding": count(step=2)}
    for name, table, keys in _wiring(a):
        place = f"modbus: plc, table: {table}, address: {next(addresses[table])}"
        yield f"  {name + ':':<21}{{{place}{', ' if keys else ''}{keys}}}"


def _wiring(a: Answers) -> Iterator[tuple[str, str, str]]:
    kw = "type: float32"
    for unit, size in {"grid": True, "load": a.power_peak, "heating": a.heat_peak, "roof": a.pv}.items():
        yield from [(f"{unit}.power", "input", kw)] if size else []
    for unit, size in {"tank": a.tank, "battery": a.battery}.items():
        yield from [(f"{unit}.soc", "input", "type: uint16, scale: 0.001")] if size else []
    for unit, size in {"engine": a.chp, "heat_pump": a.heat_pump}.items():
        if size:  # with no boiler, these must go on heating when Stoker lets go
            yield from ((f"{unit}.{key}", "discrete", "") for key in ("running", "fault", "available"))
            yield f"{unit}.output", "input", kw
            yield f"{unit}.run", "coil", "safe: 0" if a.boiler else "safe: 1"
            yield f"{unit}.setpoint", "holding", f"{kw}, safe: {0 if a.boiler else size:.12g}"
    if a.boiler:
        yield "boiler.output", "input", kw
        yield "boiler.setpoint", "holding", f"{kw}, safe: {a.boiler:.12g}"
    if a.battery:
        yield "battery.setpoint", "holding", f"{kw}, safe: 0"
    yield "alarm", "coil", ""
    yield "heartbeat", "holding", "type: uint16"
