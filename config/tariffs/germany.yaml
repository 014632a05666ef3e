# A hotel's new 100 kW engine under German law. An example, not advice; docs/model/tariffs.md lists the sources.
#   KWKG 2023, as amended on 21 February 2025: § 7 (rates, prices of zero or below) and § 8 (hours a year)
#   EnergieStG § 53a, as in force from 1 January 2024: the partial relief, since the full one ended with 2023
# The plant, the grid's prices, the solar premium and the carbon price are assumed.
version: 1
site: {name: German cogeneration bonus, timezone: Europe/Berlin, currency: EUR, country: DE}

buses:
  power: {carrier: electricity}
  heat: {carrier: heat}
  gas: {carrier: fuel}

units:
  grid:
    type: grid
    bus: power
    buy: {series: spot, scale: 0.001, offset: 0.09}
    sell: {series: spot, scale: 0.001}
    peak_charge: {price: 120, period: year, so_far: 260, interval: 15min}
    co2: 0.38
    export_co2: 0.38
  gas: {type: supply, bus: gas, buy: 0.06, co2: 0.202}
  engine:
    type: chp
    inputs: {gas: [155, 280]}
    outputs: {power: [50, 100], heat: [85, 145]}
    min_up: 2h
    start_cost: 4
    hourly_cost: 1.8
  boiler: {type: boiler, inputs: {gas: 900}, outputs: {heat: 810}}
  tank: {type: tank, bus: heat, capacity: 800, loss_per_hour: 0.003}
  roof: {type: source, bus: power, power: pv}
  load: {type: demand, bus: power, power: electricity}
  heating: {type: demand, bus: heat, power: heat}

tariffs:
  cogeneration bonus:                        # 8 ct for the first 50 kW and 6 ct for the next; half on own use
    per: {engine.exported: 1, engine.self_used: 0.5}
    earn: 0.07
    while_positive: spot
    full_load_hours: {2025: 3500, 2026: 3300, 2027: 3100, 2028: 2900, 2029: 2700, 2030: 2500}
  solar premium: {per: roof.exported, earn: 0.02, unless_negative: spot}
  energy tax relief:                         # 4.42 EUR/MWh of gross calorific value, which is 1.11 times the net
    per: {engine.fuel: 1.11}
    earn: 0.00442
  carbon price: {per: {gas.import: 0.202}, pay: 0.055}     # kg, on the gas alone

series:                                      # synthetic, until --series gives others
  spot: {synthetic: {shape: price, low: -10, high: 220}}
  electricity: {synthetic: {shape: electricity, low: 70, high: 330}}
  heat: {synthetic: {shape: heat, low: 60, high: 600}}
  pv: {synthetic: {shape: irradiance, low: 0, high: 120}}
