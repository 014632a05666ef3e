# A hospital with steam and warm water. After Bischi et al., "A rolling-horizon optimization algorithm for the
# long term operational scheduling of cogeneration systems", Energy (2018), section 5.
# Full loads, start fuel, upkeep, prices and the tank's size are the paper's. The rest is marked as assumed.
version: 1
site: {name: Hospital, timezone: Europe/Rome, currency: EUR, country: IT}
control: {step: 1h, horizon: 24h}

buses:
  power: {carrier: electricity}
  steam: {carrier: heat}                     # 134 °C
  warm: {carrier: heat}                      # 50 to 70 °C
  gas: {carrier: fuel}

units:
  grid:
    type: grid
    bus: power
    buy: {series: buy_mwh, scale: 0.001}
    sell: {series: sell_mwh, scale: 0.001}
    max_import: 9000                         # assumed
    max_export: 9000                         # assumed
  gas: {type: supply, bus: gas, buy: 0.061}

  engine:
    type: chp
    count: 2
    region: true                             # each engine has its own coolers
    # At half load (assumed) and full load: all heat used, the warm water's heat dumped, all heat dumped.
    inputs:
      gas: [4300, 4300, 4300, 8002, 8002, 8002]
      power: [0, 20, 30, 0, 36, 51]          # assumed: the coolers' fans take 1.5 % of the heat dumped
    outputs:
      power: [1697, 1697, 1697, 3393, 3393, 3393]
      steam: [668, 668, 0, 1008, 1008, 0]
      warm: [1349, 0, 0, 2367, 0, 0]
    correction: {series: air, at: [25, 40], scale: {power: [1, 0.94], gas: [1, 0.95]}}   # assumed
    min_up: 2h                               # assumed
    min_down: 1h                             # assumed
    max_starts_per_day: 3                    # assumed
    start_energy: {gas: 801}
    energy_cost: 0.0055
  steam_boiler:
    type: boiler
    count: 2
    inputs: {gas: [484, 2261]}               # assumed: the lower point
    outputs: {steam: [407, 2035]}
    start_energy: {gas: 226.1}
    energy_cost: 0.0001
  water_boiler:
    type: boiler
    count: 2
    inputs: {gas: [1400, 6522]}              # assumed: the lower point
    outputs: {warm: [1200, 6000]}
    start_energy: {gas: 652.2}
    energy_cost: 0.0001
  letdown: {type: converter, inputs: {steam: 6000}, outputs: {warm: 6000}}
  tank:
    type: tank
    bus: warm
    capacity: 12000
    max_charge: 6000                         # assumed
    max_discharge: 6000                      # assumed
    loss_per_hour: 0.005                     # assumed

  load: {type: demand, bus: power, power: electricity}
  steam_use: {type: demand, bus: steam, power: steam}
  heating: {type: demand, bus: warm, power: warm}

series:                                      # synthetic, until --series gives others
  electricity: {synthetic: {shape: electricity, low: 1200, high: 6500}}
  steam: {synthetic: {shape: process, low: 0, high: 2200}}
  warm: {synthetic: {shape: heat, low: 500, high: 9500}}
  buy_mwh: {synthetic: {shape: process, low: 111.4, high: 162.1}}   # the span of the paper's three bands, EUR/MWh
  sell_mwh: {synthetic: {shape: process, low: 81.7, high: 99.4}}
  air: {synthetic: air}
