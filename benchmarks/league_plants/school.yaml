# A school's loads, with an engine that may dump its heat, at fixed prices.
version: 1
site: {timezone: America/Los_Angeles}
control: {step: 1h, horizon: 24h}
buses:
  power: {carrier: electricity}
  heat: {carrier: heat, dump: true}
  gas: {carrier: fuel}
units:
  grid: {type: grid, bus: power, buy: 0.15, sell: 0.05}
  gas: {type: supply, bus: gas, buy: 0.04}
  engine:
    type: chp
    inputs: {gas: [578, 1039]}
    outputs: {power: [200, 400], heat: [226, 357]}
    min_up: 1h
    min_down: 1h
    start_cost: 5
    hourly_cost: 4
  boiler: {type: boiler, inputs: {gas: 3300}, outputs: {heat: 3000}}
  tank: {type: tank, bus: heat, capacity: 500, loss_per_hour: 0.003}
  load: {type: demand, bus: power, power: electricity}
  heating: {type: demand, bus: heat, power: heat}
