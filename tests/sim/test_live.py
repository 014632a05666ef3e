"""The simulator over real sockets, a real broker and a real serial line."""

import json
import signal
import socket
import subprocess
import sys
from datetime import datetime
from time import monotonic

import pytest
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusIOException

from stoker.adapters.plant_file import parse_plant
from stoker.controller.errors import InputError
from stoker.controller.timeline import iso_time
from stoker.sim.live import LiveSimulator
from stoker.sim.simulator import Simulator
from tests.support.plants import MONDAY
from tests.support.servers import program, wait_for
from tests.support.simulated import hourly, strike

PLANT = """
version: 1
buses: {power: {carrier: electricity}, heat: {carrier: heat, dump: true}, gas: {carrier: fuel}}
units:
  grid: {type: grid, bus: power, buy: 0.2, sell: 0.1}
  gas: {type: supply, bus: gas, buy: 0.05}
  engine: {type: chp, inputs: {gas: [300, 500]}, outputs: {power: [100, 200], heat: [150, 250]}}
  boiler: {type: boiler, inputs: {gas: 1250}, outputs: {heat: 1000}}
  battery: {type: battery, bus: power, capacity: 100, max_charge: 0, max_discharge: 0, initial: {soc: 0.25}}
  heating: {type: demand, bus: heat, power: 300}
connections:
  modbus: {plc: {DEVICE, device_id: 7}}
  BROKER
points:
  battery.soc: {modbus: plc, table: input, address: 0, type: uint16, scale: 0.001}
  engine.output: {modbus: plc, table: input, address: 2, type: float32, word_order: little}
  gas.power: {modbus: plc, table: input, address: 10, type: int16, invalid: [-1]}
  engine.running: {modbus: plc, table: discrete, address: 3}
  engine.run: {modbus: plc, table: coil, address: 0, safe: 0}
  engine.setpoint: {modbus: plc, table: holding, address: 0, type: uint16, safe: 120}
  heartbeat: {modbus: plc, table: holding, address: 100, type: uint16}
"""
OVER_MQTT = """
  heating.power: {mqtt: meters/heat, field: kw}
  series.air: {mqtt: meters/heat, field: air}
  boiler.setpoint: {mqtt: boiler/set, safe: 1000}
"""


def plant_text(device, broker=None):
    connection = f"mqtt: {{port: {broker.port}, prefix: site}}" if broker else ""
    return PLANT.replace("DEVICE", device).replace("BROKER", connection) + (OVER_MQTT if broker else "")


def live_plant(device, broker=None, speed=600, **options):
    simulator = Simulator(parse_plant(plant_text(device, broker)), hourly(air=[4.5]), MONDAY)
    return LiveSimulator(simulator, speed, **options)


@pytest.fixture
def served(free_port):
    port = free_port()
    client = ModbusTcpClient("127.0.0.1", port=port, timeout=10, retries=0)
    with live_plant(f"host: plc.invalid, port: {port}") as live, client:
        yield live, client, port


def inject(live, *fault, **options):
    with live.lock:
        strike(live.simulator, *fault, **options)


def mbpoll(port, *arguments):
    command = [program("mbpoll"), "-0", "-1", "-a", "7", "-o", "10", "-p", str(port), "127.0.0.1", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-1]


def test_another_client_starts_the_engine_and_reads_it(served):
    _, _, port = served
    assert (mbpoll(port, "-t", "3", "-r", "0"), mbpoll(port, "-t", "4", "-r", "0")) == ("250", "120")
    mbpoll(port, "-t", "4", "-r", "0", "180")
    mbpoll(port, "-t", "0", "-r", "0", "1")
    wait_for(lambda: mbpoll(port, "-t", "3:float", "-r", "2") == "180")
    assert mbpoll(port, "-t", "1", "-r", "3") == "1"


def test_it_listens_on_loopback_whatever_host_the_file_names(served):
    live, _, port = served
    assert list(live.servers["modbus"].described()) == [f"Modbus device 'plc' (id 7) is on 127.0.0.1:{port}"]
    with socket.socket() as other:  # would fail if the simulator held the port on every address
        other.bind(("127.0.0.2", port))


def test_an_absent_sensor_shows_its_code_or_fails_the_read(served):
    live, client, _ = served
    inject(live, "absent_sensor", "gas.power")
    inject(live, "absent_sensor", "battery.soc")
    wait_for(lambda: client.read_input_registers(0, device_id=7).isError())
    assert client.read_input_registers(10, device_id=7).registers == [0xFFFF]


def test_a_late_reply_and_a_silent_device(served):
    live, client, port = served
    inject(live, "late_reply", "plc", value=0.3)
    began = monotonic()
    assert client.read_input_registers(0, device_id=7).registers == [250]
    assert monotonic() - began >= 0.3
    inject(live, "silent_device", "plc")
    hasty = ModbusTcpClient("127.0.0.1", port=port, timeout=1, retries=0)
    with hasty, pytest.raises(ModbusIOException):
        hasty.read_input_registers(0, device_id=7)


def test_a_port_in_use_is_named(served):
    with pytest.raises(InputError, match=f"plc: cannot serve on 127.0.0.1:{served[2]}"):
        live_plant(f"host: 127.0.0.1, port: {served[2]}").__enter__()


def test_rtu_on_the_far_end_of_the_cable(serial_pair):
    near, far = map(str, serial_pair)
    with live_plant(f"serial: {near}", serial={near: far}), ModbusSerialClient(near, timeout=10) as client:
        assert client.read_input_registers(0, device_id=7).registers == [250]


def clock_times(listener):
    return [
        datetime.fromisoformat(json.loads(text)["time"]).timestamp()
        for text in listener.payloads("site/sim/clock")
    ]


def test_mqtt_points_go_both_ways(broker, free_port):
    heard = broker.listen()
    with live_plant(f"host: 127.0.0.1, port: {free_port()}", broker) as live:
        assert json.loads(wait_for(lambda: heard.payloads("meters/heat"))[0]) == {"kw": 300, "air": 4.5}
        broker.publish("boiler/set", "640")
        wait_for(lambda: live.simulator.plc.values.get("boiler.setpoint") == 640)
        wait_for(lambda: clock_times(heard)[-1] > MONDAY + 60)


def test_an_operators_off_excuses_an_early_stop_while_it_lasts(broker, free_port):
    with live_plant(f"host: 127.0.0.1, port: {free_port()}", broker) as live:
        audit, until = live.simulator.audit, iso_time(MONDAY + 3600, "UTC")
        broker.publish("site/override/boiler", json.dumps({"run": True, "until": until}))
        broker.publish("site/override/engine", json.dumps({"run": False, "until": until}))
        wait_for(lambda: audit.is_excused("engine", MONDAY))
        assert not audit.is_excused("boiler", MONDAY)
        broker.publish("site/override/engine", "")
        wait_for(lambda: not audit.is_excused("engine", MONDAY))


def test_a_patient_clock_stops_where_the_daemon_says(broker, free_port):
    heard = broker.listen()
    with live_plant(
        f"host: 127.0.0.1, port: {free_port()}", broker, 1e5, end=MONDAY + 900, patient=True
    ) as live:
        wait_for(lambda: clock_times(heard)[:2] == [MONDAY] * 2)
        broker.publish("site/sim/wait", "nonsense")
        broker.publish("site/sim/wait", json.dumps({"until": iso_time(MONDAY + 300, "UTC"), "poll": 300}))
        wait_for(lambda: clock_times(heard)[-2:] == [MONDAY + 300] * 2)
        broker.publish("site/sim/wait", json.dumps({"until": iso_time(MONDAY + 9000, "UTC"), "poll": 300}))
        assert live.finished.wait(30)
    assert live.simulator.now == MONDAY + 900


def test_the_command_ends_on_a_signal_with_its_bill(tmp_path, free_port):
    path = tmp_path / "plant.yaml"
    path.write_text(plant_text(f"host: 127.0.0.1, port: {free_port()}"))
    command = [sys.executable, "-m", "stoker", "sim", str(path), "--speed", "600", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert "Modbus device 'plc'" in process.stderr.readline()
        process.send_signal(signal.SIGTERM)
        assert json.loads(process.stdout.read())["unserved_kwh"] == 0
    assert process.returncode == 0
