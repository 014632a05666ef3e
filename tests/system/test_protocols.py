"""One plant over Modbus, OPC UA, BACnet and Stoker's own Modbus server."""

import json
import signal
import time
from contextlib import ExitStack, closing

import pytest

from stoker.adapters.plant_file import load_plant
from stoker.controller.plant.plant import Plant
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR
from stoker.sim.live import LiveSimulator
from stoker.sim.simulator import Settings, Simulator
from tests.support.bench import BATTERY
from tests.support.plants import BUSES, MONDAY
from tests.support.rig import PATIENCE, Process
from tests.support.servers import unused_port, wait_for
from tests.support.simulated import hourly
from tests.support.wired_loop import WiredLoop

PROTOCOLS = ("modbus", "opcua", "bacnet", "server")
PRICES = [0.02, 0.35, 0.35, 0.02, 0.02, 0.3, 0.3, 0.3]
ENGINE = {"type": "chp", "inputs": {"gas": [500, 1000]}, "outputs": {"power": [200, 400], "heat": [250, 500]}}
UNITS = {
    "grid": {"type": "grid", "bus": "power", "buy": "price", "sell": 0},
    "gas": {"type": "supply", "bus": "gas", "buy": 0.05},
    "engine": ENGINE | {"start_cost": 2},
    "boiler": {"type": "boiler", "inputs": {"gas": 2200}, "outputs": {"heat": 2000}},
    "tank": {"type": "tank", "bus": "heat", "capacity": 1000},
    "battery": BATTERY,
    "load": {"type": "demand", "bus": "power", "power": 450},
    "heating": {"type": "demand", "bus": "heat", "power": 400},
}


class Wiring:
    """Gives out a fresh address on one protocol for each point."""

    def __init__(self, protocol):
        self.protocol, self.key, self._used = protocol, protocol.replace("server", "modbus"), 0
        port = unused_port()
        address = (
            {"url": f"opc.tcp://127.0.0.1:{port}"}
            if protocol == "opcua"
            else {"host": "127.0.0.1", "port": port}
        )
        self.connection = {
            protocol: address | ({"role": "server"} if protocol == "server" else {"timeout": "10s"})
        }

    def at(self, **keys):
        self._used += 2
        registers = {"table": "holding", "address": self._used + 100 * ("safe" in keys), "type": "float32"}
        places = {
            "opcua": {"node": f"ns=3;i={self._used}"},
            "bacnet": {"object": f"analog-value:{self._used}"},
        }
        return {self.key: self.protocol} | places.get(self.protocol, registers) | keys


def document(units, wirings, points, signals=None, **control):
    connections = {}
    for wiring in wirings:
        connections.setdefault(wiring.key, {}).update(wiring.connection)
    buses = {name: {"carrier": carrier} for name, carrier in BUSES.items()}
    keys = {"control": {"step": "1h", "horizon": "3h"} | control, "buses": buses, "units": units}
    return {"version": 1, **keys, "connections": connections, "points": points, "signals": signals or {}}


def restart(live, protocol, while_down=lambda: None):
    """The devices come back with their safe values, as after a power cut."""
    live.servers[protocol].stop()
    written = (target for target in live.field.on(protocol) if target.point.own_safe is not None)
    live.field.take({target: target.point.safe_raw for target in written})
    while_down()
    live.servers[protocol].start()


def cost_over(protocol):
    wiring = Wiring(protocol)
    at = wiring.at
    signals = {"flow": at(), "supply": at(), "back": at()}
    points = {
        "tank.soc": at(scale=0.01),
        "battery.soc": at(),
        "engine.running": at(values={4: 1, "else": 0}),
        "engine.output": at(),
        "heating.power": {"expression": "1.163 * flow * (supply - back)"},
        "load.power": at(counter=True),
        "engine.run": at(values={1: 3, 0: 2}, safe=0),
        "engine.setpoint": at(safe="release" if protocol == "bacnet" else 0),
        "boiler.setpoint": at(expression="value / 20", safe=0),
        "battery.setpoint": [
            at(expression="abs(value)", safe=0),
            at(expression="1 if value < 0 else 2", safe=0),
        ],
        "heartbeat": at(safe=0),
    }
    plant = Plant.model_validate(document(UNITS, [wiring], points, signals, mode="auto", poll="5min"))
    simulator = Simulator(plant, hourly(price=PRICES), MONDAY, Settings(tick=300))
    with ExitStack() as stack:
        live = LiveSimulator(simulator, end=MONDAY, watchdog=HOUR)

        def act(now):
            live.advance(now)
            if now == MONDAY + 1.5 * HOUR:  # just before a poll, so that no protocol loses time by it
                assert simulator.truth()["engine.running"] == 1
                restart(live, wiring.key)

        loop = stack.enter_context(WiredLoop(plant, act, plan=Optimiser(plant)))
        loop.forecaster.offer("price", hourly(price=PRICES)["price"], MONDAY)
        stack.enter_context(live)
        loop.polls(49)
        assert loop.causes() == ""
    assert simulator.starts["engine"] >= 1 and simulator.devices["battery"].energy["power"]
    return simulator.cost


def test_the_same_plant_costs_the_same_over_every_protocol_and_through_a_restart():
    costs = [cost_over(protocol) for protocol in PROTOCOLS]
    assert costs == [pytest.approx(costs[0], rel=0.005)] * 4
    assert costs[0] < 0.9 * (450 * sum(PRICES[:4]) + 4 * 440 * 0.05)  # with the grid and the boiler alone


def test_the_daemon_writes_nothing_in_shadow_mode_outlasts_restarts_and_hands_back(tmp_path):
    """An engine on each protocol, each behind a controller with a heartbeat of its own."""
    wirings, path = [Wiring(protocol) for protocol in PROTOCOLS], tmp_path / "plant.yaml"
    units = {name: UNITS[name] for name in ("gas", "boiler")} | dict.fromkeys(PROTOCOLS, ENGINE)
    units |= {"grid": UNITS["grid"] | {"buy": 0.4}, "load": UNITS["load"] | {"power": 2000}}
    units["heating"] = UNITS["heating"] | {"power": 2200}
    points = {"heartbeat": [wiring.at(safe=0) for wiring in wirings]}
    for wiring in wirings:
        points[f"{wiring.protocol}.output"] = wiring.at()
        points[f"{wiring.protocol}.setpoint"] = wiring.at(safe="release" if wiring.key == "bacnet" else 0)
    path.write_text(json.dumps(document(units, wirings, points, mode="shadow", poll="300ms")))
    simulator, writes = Simulator(load_plant(path), {}, time.time()), []
    with LiveSimulator(simulator, watchdog=HOUR) as live:
        take = live.field.take
        live.field.take = lambda raws: (writes.extend(raws), take(raws))

        def held():
            return [raw for target, raw in live.field.held.items() if target.name.endswith("setpoint")]

        with closing(Process("run", path, "--state", tmp_path / "state")) as daemon:
            wait_for(lambda: (tmp_path / "state" / "carried.json").exists(), PATIENCE)
            time.sleep(1.5)
            assert writes == []
            path.write_text(path.read_text().replace("shadow", "auto"))
            daemon.popen.send_signal(signal.SIGHUP)
            wait_for(lambda: held() == [400] * 4, PATIENCE)
            live.field.take = take
            with live.lock:  # the engines ride through; only their controllers forget
                simulator.write = lambda point, value: None
            for protocol in ("modbus", "opcua", "bacnet"):  # the first has the server's client too
                restart(live, protocol, while_down=lambda: time.sleep(0.7))
                wait_for(lambda: held() == [400] * 4, PATIENCE)
            assert daemon.end(signal.SIGTERM) == 0
        assert held() == [0, 0, None, 0]
