# A mountain resort on the grid, with its hydro plant. After Rech, Energies 12 (2019) 1320, section 5.2.
# "paper" marks its figures; all the rest is assumed. The paper's feed-in premiums are left out.
version: 1
site: {name: Mountain resort (on grid), timezone: Europe/Rome, currency: EUR, latitude: 46.4, longitude: 11.8, country: IT}
control: {step: 1h, horizon: 24h}

buses:
  power: {carrier: electricity}
  heat: {carrier: heat}
  bio_oil: {carrier: fuel}
  biogas: {carrier: fuel}
  chips: {carrier: fuel}
  water: {carrier: fuel}                     # kW of falling water: 9.81 · m³/s · the nominal head of 400 m

units:
  grid:
    type: grid
    bus: power
    buy: {series: spot, scale: 0.001, offset: 0.09}
    sell: {series: spot, scale: 0.001}
    max_import: 1000
    max_export: 19000
  inflow: {type: source, bus: water, power: {series: river, scale: 3924}}   # what the reservoir cannot take spills
  reservoir: {type: tank, bus: water, capacity: 150000, min_soc: 0.1, end_value: 0.08}
  pelton:
    type: converter
    inputs: {water: [4900, 19600]}
    outputs: {power: [4041, 17430]}          # paper
    correction: {series: head, at: [380, 400], scale: {power: [0.926, 1], water: [0.975, 1]}}
    start_cost: 20
  oil_engine:                                # the paper's case in which all heat must be recovered
    type: chp
    inputs: {bio_oil: [560, 1100]}
    outputs: {power: [213.5, 427], heat: [204.4, 524.7]}     # paper
    min_up: 1h
    start_cost: 10
  gas_engine:
    type: chp
    inputs: {biogas: [385, 700]}
    outputs: {power: [132.5, 265], heat: [184.3, 326.3]}     # paper
    min_up: 1h
    start_cost: 6
  tank:                                      # paper: the best volume is 36.9 to 110.2 m³, by scenario
    type: tank
    bus: heat
    vessel: {volume: 110.2, usable_temperature: 60, full_temperature: 85}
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

series:                                      # synthetic, until --series gives others
  electricity: {synthetic: {shape: electricity, low: 60, high: 863.5}}
  heat: {synthetic: {shape: heat, low: 100, high: 1785}}
  spot: {synthetic: {shape: price, low: 20, high: 200}}      # EUR/MWh
  river: {synthetic: {shape: water, low: 0.5, high: 4}}      # m³/s
  head: {synthetic: {shape: water, low: 380, high: 400}}     # m
  ghi: {synthetic: irradiance}
  air: {synthetic: air}
