# An office with a turbine, an absorption chiller and a valve between it and the loads.
version: 1
site: {timezone: Europe/Rome}
control: {step: 1h, horizon: 24h}
buses:
  power: {carrier: electricity}
  hot: {carrier: heat, dump: true}
  heat: {carrier: heat}
  cold: {carrier: cooling}
  gas: {carrier: fuel}
units:
  grid:
    type: grid
    bus: power
    buy: {series: spot, scale: 0.001, offset: 0.095}
    sell: {series: spot, scale: 0.001}
  gas: {type: supply, bus: gas, buy: 0.035}
  engine:
    type: chp
    inputs: {gas: [160, 370]}
    outputs: {power: [30, 100], hot: [88, 195]}
    min_up: 1h
    min_down: 1h
    start_cost: 1
    hourly_cost: 1.5
  boiler: {type: boiler, inputs: {gas: 750}, outputs: {hot: 700}}
  valve: {type: converter, inputs: {hot: 800}, outputs: {heat: 800}}
  absorber: {type: chiller, inputs: {hot: 156}, outputs: {cold: 109}}
  chiller: {type: chiller, inputs: {power: 140}, outputs: {cold: 560}}
  tank: {type: tank, bus: hot, capacity: 300, loss_per_hour: 0.005}
  load: {type: demand, bus: power, power: electricity}
  heating: {type: demand, bus: heat, power: heat}
  cooling: {type: demand, bus: cold, power: cooling}
