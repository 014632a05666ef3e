# The hotel's loads, at prices that never change.
version: 1
site: {timezone: Europe/Berlin}
control: {step: 1h, horizon: 24h}
buses:
  power: {carrier: electricity}
  heat: {carrier: heat}
  gas: {carrier: fuel}
units:
  grid: {type: grid, bus: power, buy: 0.2, sell: 0.05}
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
  tank: {type: tank, bus: heat, capacity: 1400, loss_per_hour: 0.003}
  load: {type: demand, bus: power, power: electricity}
  heating: {type: demand, bus: heat, power: heat}
