version: 1
site: {name: "Bad Münster", timezone: Europe/Berlin}
buses:
  power: {carrier: electricity}
  heat: {carrier: heat}
  gas: {carrier: fuel}
units:
  grid: {type: grid, bus: power, buy: {series: spot, scale: 0.001, offset: 0.12}, sell: -0.01}
  gas: {type: supply, bus: gas, buy: 0.05}
  engine:
    type: chp
    inputs: {gas: [560, 790, 1040]}  # the datasheet's "rated" points
    outputs: {power: [200, 300, 400], heat: [260, 350, 440]}
    min_up: 2h
    start_cost:
      - after: 0h
        cost: 12
  tank:
    type: tank
    bus: heat
    capacity: 1500
    initial: {soc: 0.5}
  heating:
    type: demand
    bus: heat
    power: heat
connections:
  mqtt: {host: 127.0.0.1, username: stoker, password: "hunter22"}
  modbus:
    plc: {host: 127.0.0.1, port: 5020}
points:
  tank.soc: {modbus: plc, table: input, address: 0, scale: 0.001}
  engine.output: {modbus: plc, table: input, address: 2, type: float32, word_order: little}
  engine.run: {modbus: plc, table: coil, address: 0, safe: 0}
  heating.power: {mqtt: meters/heat, field: kw}
  heartbeat: {modbus: plc, table: holding, address: 100}
