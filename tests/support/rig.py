"""A small wired plant on a live simulator, with the daemon as a process or in this one."""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from functools import partial

from stoker.adapters.plant_file import load_plant
from stoker.adapters.series import load_series
from stoker.controller.timeline import DAY, HOUR, iso_time
from stoker.daemon.clocks import SystemClock
from stoker.daemon.daemon import Daemon
from stoker.daemon.service import read_setup
from stoker.sim.live import LIVE, LiveSimulator
from stoker.sim.simulator import Simulator
from tests.support.servers import unused_port, wait_for

PREFIX = "stoker/rig"
STOKER = (sys.executable, "-m", "stoker")
PATIENCE = 90

# At 0.30 a kWh of power the engine pays at full load all day; at 0.01 it never does.
PLANT = """\
version: 1
site: {{name: Rig, timezone: Europe/Berlin}}
control: {{{control}}}
buses:
  power: {{carrier: electricity}}
  heat: {{carrier: heat}}
  gas: {{carrier: fuel}}
units:
  grid: {{type: grid, bus: power, buy: price}}
  gas: {{type: supply, bus: gas, buy: 0.05}}
  engine:
    type: chp
    inputs: {{gas: [560, 1040]}}
    outputs: {{power: [200, 400], heat: [260, 440]}}
    min_up: 2h
    min_down: 1h
    start_cost: 5
  boiler: {{type: boiler, inputs: {{gas: 1100}}, outputs: {{heat: 1000}}}}
  tank: {{type: tank, bus: heat, capacity: 1500}}
  load: {{type: demand, bus: power, power: 500}}
  heating: {{type: demand, bus: heat, power: 500}}
connections:
  modbus:
    plc: {{host: 127.0.0.1, port: {port}, timeout: 5s}}
{connections}
points:
  tank.soc: {{modbus: plc, table: input, address: 0, type: uint16, scale: 0.001, max_age: 30s}}
  engine.running: {{modbus: plc, table: discrete, address: 0}}
  engine.output: {{modbus: plc, table: input, address: 2, type: float32, word_order: little}}
  engine.run: {{modbus: plc, table: coil, address: 0, safe: 0}}
  engine.setpoint: {{modbus: plc, table: holding, address: 0, type: uint16, safe: 0}}
  heartbeat: {{modbus: plc, table: holding, address: 100, type: uint16}}
  alarm: {{modbus: plc, table: coil, address: 1}}
{points}
"""
MQTT_POINTS = """\
  heating.power: {mqtt: meters/heat, field: kw, max_age: 30s}
  boiler.setpoint: {mqtt: boiler/set, safe: 1000}
"""


class Process:
    """A command of ours, with its standard error kept."""

    def __init__(self, *arguments, environment=None):
        command, self.log = [*STOKER, *map(str, arguments)], ""
        self.popen = subprocess.Popen(
            command, stderr=subprocess.PIPE, text=True, env=os.environ | (environment or {})
        )
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def end(self, signal_number=None):
        """The exit status."""
        if signal_number:
            self.popen.send_signal(signal_number)
        status = self.popen.wait(PATIENCE)
        self._reader.join()
        return status

    def close(self):
        self.popen.kill()
        self.end()

    def _read(self):
        with self.popen.stderr as lines:
            for line in lines:
                self.log += line
                sys.stderr.write(line)  # pytest shows it when a test fails


class Rig(ExitStack):
    def __init__(self, folder, broker=None, influxdb=None, webhook=None, start=None, days=2, **control):
        super().__init__()
        self.folder, self.broker, self.start = folder, broker, start or time.time()
        self.path, self.prices, self.state = folder / "plant.yaml", folder / "prices.csv", folder / "state"
        self.writes = []  # (point, value), as the simulated devices got them
        self.heard = broker and broker.listen("#")
        control = {"step": "1h", "horizon": "8h", "poll": "200ms", "mode": "auto"} | control
        connections = [
            broker and f"  mqtt: {{host: 127.0.0.1, port: {broker.port}, prefix: {PREFIX}}}",
            influxdb and f'  influxdb: {{url: "{influxdb.url}", bucket: {influxdb.database}}}',
            webhook and f'  webhook: {{url: "{webhook}"}}',
        ]
        text = PLANT.format(
            control=", ".join(f"{key}: {value}" for key, value in control.items()),
            port=unused_port(),
            connections="\n".join(filter(None, connections)),
            points=MQTT_POINTS if broker else "",
        )
        self.path.write_text(text)
        self.write_prices([0.30] * 24 * (days + 2))

    def write_prices(self, hourly):
        """From the day before the start."""
        first = self.start // HOUR * HOUR - DAY
        rows = (f"{iso_time(first + hour * HOUR, 'UTC')},{price}\n" for hour, price in enumerate(hourly))
        self.prices.write_text("time,price\n" + "".join(rows))

    def edit(self, old, new):
        assert old in self.path.read_text()
        self.path.write_text(self.path.read_text().replace(old, new))

    def simulate(self, **pace):
        plant = load_plant(self.path)
        self.simulator = Simulator(plant, load_series(plant, self.path, [str(self.prices)]), self.start, LIVE)
        write = self.simulator.write
        self.simulator.write = lambda point, value: (self.writes.append((point, value)), write(point, value))
        self.live = self.enter_context(LiveSimulator(self.simulator, **pace))
        return self

    def spawn(self, *arguments, environment=None):
        return self.enter_context(closing(Process(*arguments, environment=environment)))

    def run(self, *more, environment=None):
        options = ("--series", self.prices, "--state", self.state, *more)
        return self.spawn("run", self.path, *options, environment=environment)

    def daemon(self, clock=None, **options):
        """In this process."""
        load = partial(read_setup, self.path, [str(self.prices)], clock := clock or SystemClock())
        return self.enter_context(running(Daemon(load, self.state, clock, **options), clock))

    def written(self, point):
        return [value for name, value in list(self.writes) if name == point]

    def messages(self, topic):
        return [json.loads(text) if text else None for text in self.heard.payloads(f"{PREFIX}/{topic}")]

    def await_state(self, condition=lambda state: state["source"] == "plan"):
        """The newest `state`, once it meets the condition."""

        def newest():
            states = self.messages("state")[-1:]
            return states and condition(states[0]) and states[0]

        return wait_for(newest, PATIENCE)

    def await_alarm(self, name, raised=True):
        state = self.await_state(
            lambda state: any(alarm["name"] == name for alarm in state["alarms"]) == raised
        )
        return next((alarm for alarm in state["alarms"] if alarm["name"] == name), None)

    def await_write(self, point, value):
        wait_for(lambda: self.written(point)[-1:] == [value], PATIENCE)

    def await_polls(self, count=3):
        beats = len(self.written("heartbeat"))
        wait_for(lambda: len(self.written("heartbeat")) >= beats + count, PATIENCE)

    def command(self, topic, payload):
        """The reply."""
        before = len(self.messages("reply"))
        self.broker.publish(f"{PREFIX}/{topic}", payload if isinstance(payload, str) else json.dumps(payload))
        return wait_for(lambda: self.messages("reply")[before:])[0]


@contextmanager
def running(daemon, clock):
    """Started, and watched as `stoker run` watches it."""
    over = threading.Event()

    def watch():
        while not over.wait(0.1):
            daemon.watch()

    with daemon:
        assert isinstance(clock, SystemClock) or clock.started.wait(PATIENCE)
        daemon.start()
        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            yield daemon
        finally:
            over.set()
            watcher.join()
