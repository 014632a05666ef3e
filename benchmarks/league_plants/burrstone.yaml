# A measured hot-water load, with an engine that sells its power.
version: 1
site: {timezone: UTC}
control: {step: 1h, horizon: 24h}
buses:
  power: {carrier: electricity}
  heat: {carrier: heat}
  gas: {carrier: fuel}
units:
  grid:
    type: grid
    bus: power
    buy: {series: spot, scale: 0.001, offset: 0.025}
    sell: {series: spot, scale: 0.001}
  gas: {type: supply, bus: gas, buy: 0.045}
  engine:
    type: chp
    inputs: {gas: [1100, 2000]}
    outputs: {power: [420, 850], heat: [560, 900]}
    min_up: 2h
    min_down: 1h
    start_cost: 25
    hourly_cost: 8
  boiler: {type: boiler, inputs: {gas: 2200}, outputs: {heat: 2000}}
  tank: {type: tank, bus: heat, capacity: 4000, loss_per_hour: 0.002}
  heating: {type: demand, bus: heat, power: heat}
