from stoker.adapters.plant_file import parse_plant
from stoker.demo.wiring import rewired

PLANT = """
version: 1
buses: {heat: {carrier: heat}, gas: {carrier: fuel}}
units:
  gas: {type: supply, bus: gas, buy: price}
  boiler: {type: boiler, inputs: {gas: 110}, outputs: {heat: 100}}
  heating: {type: demand, bus: heat, power: 50}
series:
  price: {feed: url, url: "https://prices.invalid/gas.csv"}
connections:
  mqtt: {host: broker.invalid, prefix: site/a, username: me, password: secret}
  influxdb: {url: "http://database.invalid:8086", bucket: plant}
  webhook: {url: "https://pager.invalid/call"}
  modbus:
    plc: {host: plc.invalid}
    meter: {serial: /dev/rs485, device_id: 7, baudrate: 19200}
    pump: {serial: /dev/rs485, device_id: 8, baudrate: 19200}
points:
  heating.power: {modbus: meter, table: input, address: 0}
"""
WRITTEN = "  boiler.setpoint: {modbus: plc, table: holding, address: 9, safe: 100}\n"


def test_nothing_that_the_file_names_can_be_reached():
    plant = rewired(parse_plant(PLANT + WRITTEN), 1234)

    assert not any(word in repr(plant) for word in (".invalid", "/dev/", "Secret"))
    assert (plant.connections.mqtt.port, plant.connections.mqtt.prefix) == (1234, "site/a")
    assert plant.control.mode == "auto"
    plc, meter, pump = plant.connections.modbus.values()
    assert plc.port != meter.port == pump.port
    assert (meter.device_id, pump.device_id, plant.points["boiler.setpoint"].address) == (7, 8, 9)


def test_a_plant_that_only_reads_is_wired_anew():
    plant = rewired(parse_plant(PLANT), 1234)

    assert plant.points.keys() >= {"boiler.setpoint", "heartbeat"}
    assert ".invalid" not in repr(plant)
