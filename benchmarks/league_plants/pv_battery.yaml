# An office's power, with a roof that is learned from its meter alone, and a battery.
version: 1
site: {timezone: Europe/Berlin}
control: {step: 1h, horizon: 24h}
buses:
  power: {carrier: electricity}
units:
  grid:
    type: grid
    bus: power
    buy: {series: spot, scale: 0.001, offset: 0.12}
    sell: {series: spot, scale: 0.001}
  roof: {type: source, bus: power, power: {series: sun, scale: 0.35}}
  battery:
    type: battery
    bus: power
    capacity: 300
    min_soc: 0.1
    max_charge: 120
    max_discharge: 120
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    energy_cost: 0.02
  load: {type: demand, bus: power, power: electricity}
