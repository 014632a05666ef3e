# A mountain resort with no grid, on renewable fuels alone. After Rech, Energies 12 (2019) 1320, section 5.2.
# "paper" marks its figures; all the rest is assumed. The hydro plant is left out: its minimum is 4 MW.
version: 1
site: {name: Mountain resort (island), timezone: Europe/Rome, currency: EUR, latitude: 46.4, longitude: 11.8, country: IT}
control: {step: 1h, horizon: 24h}

buses:
  power: {carrier: electricity}
  heat: {carrier: heat}
  bio_oil: {carrier: fuel}
  biogas: {carrier: fuel}
  chips: {carrier: fuel}

units:
  oil_engine:                                # the paper's case in which heat recovery may be bypassed
    type: chp
    region: true
    inputs: {bio_oil: [560, 560, 1100, 1100]}
    outputs: {power: [213.5, 213.5, 427, 427], heat: [0, 204.4, 0, 524.7]}   # paper
    min_up: 1h
    start_cost: 10
    initial: {running: true}
  gas_engine:
    type: chp
    region: true
    inputs: {biogas: [385, 385, 700, 700]}
    outputs: {power: [132.5, 132.5, 265, 265], heat: [0, 184.3, 0, 326.3]}   # paper
    min_up: 1h
    start_cost: 6
    initial: {running: true}
  battery:
    type: battery
    bus: power
    capacity: 235                            # paper
    min_soc: 0.1
    reserve_soc: 0.3
    max_charge: 235
    max_discharge: 235
    charge_efficiency: 0.93
    discharge_efficiency: 0.93
  tank:                                      # paper: the best volume is 36.9 to 110.2 m³, by scenario
    type: tank
    bus: heat
    vessel: {volume: 36.9, usable_temperature: 60, full_temperature: 85}
    charge_efficiency: 0.98
    discharge_efficiency: 0.98
  bio_oil: {type: supply, bus: bio_oil, buy: 0.075, max_daily_import: 28000}
  chips: {type: supply, bus: chips, buy: 0.035, max_import: 1400}
  digester: {type: source, bus: biogas, power: 600}          # what the holder cannot take is flared
  gas_holder: {type: tank, bus: biogas, capacity: 4000}
  chip_boiler:
    type: boiler
    count: 6                                 # paper. Its ramp limit (equation 52) has no figure, and is left out
    inputs: {chips: [63, 214], power: [0.2, 0.5]}            # paper: the fans' power
    outputs: {heat: [56, 195]}               # paper
    min_up: 2h
    min_down: 1h
    start_cost: 3
  solar: {type: pv, bus: power, peak_power: 200, tilt: 30, irradiance: ghi, air_temperature: air}   # paper: 200 kW
  load: {type: demand, bus: power, power: electricity}       # paper: 863.5 kW at the year's peak
  heating: {type: demand, bus: heat, power: heat}            # paper: 1785 kW at the year's peak

sizing:                                      # the paper's question (equation 60). What is not marked is assumed
  interest: 0.05
  lifetime: 25
  typical_days: 6
  finalists: 2
  gap: 0.003
  units:
    tank:
      volume: {sizes: [15, 36.9, 70, 110.2, 180], optional: true, investment: {price: 2000, exponent: 0.8}, upkeep: 0.01}
    battery:
      capacity: {sizes: [120, 235, 470], optional: true, investment: {price: 255}, lifetime: 10}   # paper: 60 k€ for 235 kWh

series:                                      # synthetic, until --series gives others
  electricity: {synthetic: {shape: electricity, low: 60, high: 700}}
  heat: {synthetic: {shape: heat, low: 100, high: 1785}}
  ghi: {synthetic: irradiance}
  air: {synthetic: air}
