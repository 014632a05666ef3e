# The hotel's loads, with an engine and no tank.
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
  boiler: {type: boiler, inputs: {gas: 1650}, outputs: {heat: 1500}}
  load: {type: demand, bus: power, power: electricity}
  heating: {type: demand, bus: heat, power: heat}
