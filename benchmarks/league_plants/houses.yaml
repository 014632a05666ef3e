# Sixteen Danish houses on one small engine, which sells its power.
version: 1
site: {timezone: Europe/Copenhagen}
control: {step: 1h, horizon: 24h}
buses:
  power: {carrier: electricity}
  heat: {carrier: heat}
  gas: {carrier: fuel}
units:
  grid:
    type: grid
    bus: power
    buy: {series: spot, scale: 0.001, offset: 0.1}
    sell: {series: spot, scale: 0.001}
  gas: {type: supply, bus: gas, buy: 0.06}
  engine:
    type: chp
    inputs: {gas: [90, 150]}
    outputs: {power: [25, 50], heat: [55, 85]}
    min_up: 1h
    min_down: 1h
    start_cost: 1
    hourly_cost: 0.7
  boiler: {type: boiler, inputs: {gas: 165}, outputs: {heat: 150}}
  tank: {type: tank, bus: heat, capacity: 300, loss_per_hour: 0.003}
  heating: {type: demand, bus: heat, power: heat}
