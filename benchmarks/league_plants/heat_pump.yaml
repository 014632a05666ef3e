# The hotel's heat, from a heat pump with a gas boiler behind it.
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
    buy: {series: spot, scale: 0.001, offset: 0.1}
  gas: {type: supply, bus: gas, buy: 0.07}
  pump:
    type: heat_pump
    inputs: {power: 220}
    outputs: {heat: 700}
    correction: {series: air, at: [-10, 7, 20], scale: {heat: [0.7, 1, 1.25]}}
    min_load: 0.3
    start_cost: 1
  boiler: {type: boiler, inputs: {gas: 1650}, outputs: {heat: 1500}}
  tank: {type: tank, bus: heat, capacity: 2500, loss_per_hour: 0.003}
  heating: {type: demand, bus: heat, power: heat}
