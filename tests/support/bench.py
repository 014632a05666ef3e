"""A controller on a bench: readings are set by hand, and machines obey unless a test says otherwise."""

import json

import numpy as np
from ruamel.yaml import YAML

from stoker.adapters.commands import read_command
from stoker.adapters.state_payloads import reply_json
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.loop.controller import Controller
from stoker.controller.loop.saved_state import SavedState
from stoker.controller.loop.snapshot import Snapshot
from stoker.controller.plan import Plan, Schedule
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.wiring import is_written
from stoker.controller.series import Series
from stoker.controller.timeline import DAY, HOUR, MINUTE
from tests.support.plants import BUSES, MONDAY

UNITS = """
grid: {type: grid, bus: power, buy: 0.2, sell: 0.05, max_import: 800, max_export: 500}
gas: {type: supply, bus: gas, buy: 0.05}
engine:
  type: chp
  inputs: {gas: [500, 1000]}
  outputs: {power: [200, 400], heat: [250, 500]}
  min_up: 2h
  min_down: 1h
boiler: {type: boiler, inputs: {gas: 1100}, outputs: {heat: 1000}}
tank: {type: tank, bus: heat, capacity: 2000}
load: {type: demand, bus: power, power: 300}
heating: {type: demand, bus: heat, power: 400}
"""
POINTS = (
    "engine.run engine.setpoint engine.running engine.output engine.fault engine.available boiler.setpoint "
    "tank.soc heating.power load.power grid.connected grid.import_limit grid.export_limit heartbeat alarm"
)
USUAL = {"soc": 0.5, "available": 1, "connected": 1, "import_limit": 1e6, "export_limit": 1e6}
BATTERY = {"type": "battery", "bus": "power", "capacity": 400, "max_charge": 100, "max_discharge": 100}
ABSENT = object()


def wired_plant(units=None, points=POINTS, more="", keys=None, buses=None, **control):
    """`units` changes the usual plant: a unit's keys are merged, and None removes it."""
    usual = YAML(typ="safe").load(UNITS)
    merged = usual | {name: unit and usual.get(name, {}) | unit for name, unit in (units or {}).items()}
    merged = {name: unit for name, unit in merged.items() if unit}
    wiring = {}
    for place, name in enumerate(f"{points} {more}".split()):
        if (
            "." not in name
            or name.partition(".")[0] in (*merged, "series")
            or name.partition("_")[0] in merged
        ):
            wiring[name] = {"modbus": "plc", "table": "holding", "address": 2 * place, "type": "float32"}
            if is_written(name) and "." in name:
                wiring[name]["safe"] = 1000 if name == "boiler.setpoint" else 0
            wiring[name] |= (keys or {}).get(name, {})
    return Plant.model_validate(
        {
            "version": 1,
            "site": {"timezone": "Europe/Berlin"},
            "control": {"mode": "auto", "horizon": "4h", "poll": "1min"} | control,
            "buses": {
                name: {"carrier": carrier} | (buses or {}).get(name, {}) for name, carrier in BUSES.items()
            },
            "units": merged,
            "connections": {"modbus": {"plc": {"host": "127.0.0.1"}}},
            "points": wiring,
        }
    )


def scripted(request, plant, outputs, objective=0.0):
    """An unchecked plan. `outputs`: machine → kW, (kW, mode), or a list with one for each step."""
    inputs, units = request.inputs, {}
    steps = len(inputs.timeline)
    for name, unit in plant.machines.items():
        wanted = outputs.get(name)
        if isinstance(unit, Converter):
            kw, mode = wanted if isinstance(wanted, tuple) else (wanted or 0, 1)
            kw = np.resize(np.array(kw, dtype=float), steps)
            curve = unit.curves[mode - 1]
            flows = {bus: np.interp(kw, curve.outputs, at) * (kw > 0) for bus, at in curve.flows.items()}
            flows |= {
                bus: np.full(steps, float(flow)) for bus, flow in outputs.get(f"{name} flows", {}).items()
            }
            units[name] = Schedule(flows, kw > 0, kw, mode * (kw > 0))
        elif "run" in unit.writable_points():
            units[name] = Schedule(
                {unit.bus: np.full(steps, -float(wanted or 0))}, np.full(steps, bool(wanted))
            )
        else:
            offer = inputs.profiles[name].get("power", np.zeros(steps)) * (-1 if unit.type == "demand" else 1)
            soc = inputs.state[name].soc
            flow = offer if wanted is None else np.full(steps, float(wanted))
            units[name] = Schedule({unit.bus: flow}, soc=None if soc is None else np.full(steps, soc))
    dumped = {bus: np.zeros(steps) for bus in plant.buses}
    return Plan(inputs.timeline, units, dumped, {}, objective=objective)


class Bench:
    def __init__(self, plant=None, plan=None, series=None, start=MONDAY, **options):
        """`plan` is the answer: outputs for `scripted`, a planner, "fail", or None for silence."""
        self.plant, self.answer, self.now, self._options = plant or wired_plant(), plan, start, options
        self._series = {n: Series.regular(MONDAY - DAY, HOUR, [kw] * 120) for n, kw in (series or {}).items()}
        self.registers, self.forced, self.write_errors = {}, {}, {}
        self.requests, self.log = [], []
        self.forecaster = Forecaster(self.plant, self._series)
        self.controller = Controller(self.plant, self.forecaster, start, **{"strict": True} | options)

    def restart(self, plant=None, remember=True):
        saved = SavedState.from_json(
            json.loads(json.dumps(self.controller.carried().as_json(), allow_nan=False))
        )
        self.plant = plant or self.plant
        forecaster = Forecaster(self.plant, self._series)
        self.forecaster, options = forecaster, {"strict": True} | self._options
        self.controller = Controller(self.plant, forecaster, self.now, saved if remember else None, **options)

    def reload(self, plant):
        """What the old controller writes as the new plant file takes over."""
        saved, writes = self.controller.carried(into=plant), self.controller.hand_over(plant)
        self.plant, self.forecaster = plant, Forecaster(plant, self._series)
        self.controller = Controller(
            plant, self.forecaster, self.now, saved, **{"strict": True} | self._options
        )
        self.registers |= writes
        return writes

    def poll(self, minutes=1.0, readings=None):
        """The writes of the poll `minutes` later, but the heartbeat. `readings` stay until set to None."""
        self.now += minutes * MINUTE if self.log else 0
        self.forced = {point: v for point, v in (self.forced | (readings or {})).items() if v is not None}
        values = {point: self._read(point) for point in self.plant.points}
        values = Snapshot.of(self.now, {p: v for p, v in values.items() if v is not ABSENT}).readings
        snapshot = Snapshot(self.now, values, self.write_errors)
        writes = self._decide(snapshot)
        if self.last.request and self.answer is not None:
            self._solve(self.last.request)
            writes |= self._decide(snapshot)
        return {point: round(value, 1) for point, value in writes.items() if point != "heartbeat"}

    def run(self, minutes, readings=None):
        writes = {}
        for _ in range(minutes):
            writes |= self.poll(1, readings)
        return writes

    def expect(self, *cycles):
        """Each cycle: minutes later, readings that change, and what the registers must then hold."""
        for number, (minutes, readings, wanted) in enumerate(cycles):
            self.run(max(minutes - 1, 0))
            self.poll(min(minutes, 1), readings)
            held = {point: round(self.registers.get(point, np.nan), 1) for point in wanted}
            assert held == wanted, f"cycle {number}: {held}"

    def send(self, topic, payload, **options):
        text = json.dumps(payload) if isinstance(payload, dict) else payload
        topic = "mode/set" if topic == "mode" else f"override/{topic}/set"
        raw, who = text.encode() if isinstance(text, str) else text, options.pop("who", "mqtt")
        command = read_command(topic, raw, self.now, self.plant.zone, who, **options)
        return reply_json(topic, command, self.controller.command(command, self.now))

    @property
    def last(self):
        return self.log[-1]

    @property
    def alarms(self):
        return {alarm.name for alarm in self.controller.alarms}

    @property
    def inputs(self):
        return self.requests[-1].inputs

    def _decide(self, snapshot):
        decision = self.controller.poll(snapshot)
        self.log.append(decision)
        self.requests += [decision.request] if decision.request else []
        self.registers |= {p: value for p, value in decision.writes.items() if p not in self.write_errors}
        return dict(decision.writes)

    def _solve(self, request):
        if self.answer == "fail":
            self.controller.plan_failed(request, "the solver died")
        elif isinstance(self.answer, dict):
            self.controller.take_plan(request, scripted(request, self.plant, self.answer))
        else:
            self.controller.take_plan(request, self.answer.plan(request))

    def _read(self, point):
        name, _, key = point.rpartition(".")
        setpoint = self.registers.get(f"{name}.setpoint", 0.0)
        running = self.forced.get(f"{name}.running", self.registers.get(f"{name}.run", float(setpoint > 0)))
        if point in self.forced or is_written(point):
            return self.forced.get(point, self.registers.get(point, ABSENT))
        if key in ("running", "output"):
            return running if key == "running" or running is ABSENT else running * setpoint
        if key == "soc":
            return 0.5 + 1e-6 * (len(self.log) % 2)  # a live sensor is never quite still
        if key == "power":
            unit = self.plant.machines[name]
            return unit.power.offset if unit.type in ("demand", "source") else setpoint
        return USUAL.get(key, 0.0)
