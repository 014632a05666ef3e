# The hotel's loads, with two boilers that cannot go below 60 %.
version: 1
site: {timezone: Europe/Berlin}
control: {step: 1h, horizon: 24h}
buses:
  power: {carrier: electricity}
  heat: {carrier: heat}
  gas: {carrier: fuel}
units:
  grid:
    type: grid
    bus: power
    buy: {series: spot, scale: 0.001, offset: 0.06}
    sell: {series: spot, scale: 0.001}
  gas: {type: supply, bus: gas, buy: 0.06}
  engine:
    type: chp
    inputs: {gas: [385, 690]}
    outputs: {power: [125, 250], heat: [195, 320]}
    min_up: 1h
    min_down: 30min
    start_cost: 8
    hourly_cost: 3
  boiler: {type: boiler, inputs: {gas: 770}, outputs: {heat: 700}, count: 2, min_load: 0.6, start_cost: 1}
  tank: {type: tank, bus: heat, capacity: 1000, loss_per_hour: 0.003}
  load: {type: demand, bus: power, power: electricity}
  heating: {type: demand, bus: heat, power: heat}
