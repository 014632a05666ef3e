# The plant that `stoker demo` runs when it is given none. It has no points: the demo wires it.
version: 1
site: {name: Leisure centre, timezone: Europe/Berlin, currency: EUR, latitude: 52.5, longitude: 13.4}
control: {step: 15min, horizon: 24h}

buses:
  power: {carrier: electricity}
  heat: {carrier: heat}
  gas: {carrier: fuel}

units:
  grid:
    type: grid
    bus: power
    buy: {series: spot, scale: 0.001, offset: 0.05}
    sell: {series: spot, scale: 0.001}
    max_import: 900
    max_export: 400
  gas: {type: supply, bus: gas, buy: 0.06}
  engine:
    type: chp
    inputs: {gas: [560, 790, 1040]}
    outputs: {power: [200, 300, 400], heat: [260, 350, 440]}
    min_up: 2h
    min_down: 1h
    start_cost: 12
    hourly_cost: 5
  heat_pump: {type: heat_pump, inputs: {power: 70}, outputs: {heat: 210}, min_load: 0.3}
  boiler: {type: boiler, inputs: {gas: 1100}, outputs: {heat: 1000}}
  tank: {type: tank, bus: heat, capacity: 2000, max_charge: 600, max_discharge: 600, loss_per_hour: 0.003}
  battery:
    type: battery
    bus: power
    capacity: 200
    min_soc: 0.1
    max_soc: 0.9
    max_charge: 100
    max_discharge: 100
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    energy_cost: 0.02
  roof: {type: source, bus: power, power: pv}
  load: {type: demand, bus: power, power: electricity}
  heating: {type: demand, bus: heat, power: heat}
