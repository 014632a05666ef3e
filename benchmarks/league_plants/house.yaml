# One Danish house, with a heat pump, a heating rod and a tank.
version: 1
site: {timezone: Europe/Copenhagen}
control: {step: 1h, horizon: 24h}
buses:
  power: {carrier: electricity}
  heat: {carrier: heat}
units:
  grid:
    type: grid
    bus: power
    buy: {series: spot, scale: 0.001, offset: 0.12}
  pump:
    type: heat_pump
    inputs: {power: 3.5}
    outputs: {heat: 11}
    correction: {series: air, at: [-10, 7, 20], scale: {heat: [0.7, 1, 1.25]}}
  rod: {type: boiler, inputs: {power: 9}, outputs: {heat: 9}}
  tank: {type: tank, bus: heat, capacity: 20, loss_per_hour: 0.005}
  heating: {type: demand, bus: heat, power: heat}
