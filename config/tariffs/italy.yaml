# A hospital's engine under the Italian scheme of Bischi et al. (Energy, 2018) and Vaccari et al.
#   the excise on electricity for other than domestic use: D.Lgs. 504/1995, Annex I, at the rates of 2024
#   the time bands F1, F2 and F3, with their own list of holidays: the energy authority's resolution 181/06
# The bands' prices are Bischi's, and the rest is marked as assumed. An example, not advice;
# docs/model/tariffs.md lists the sources.
version: 1
site: {name: Italian scheme, timezone: Europe/Rome, currency: EUR, country: IT}
control: {step: 1h, horizon: 36h}            # at 13:00 a plan must see all of tomorrow

buses:
  power: {carrier: electricity}
  heat: {carrier: heat, dump: true}
  gas: {carrier: fuel}

units:
  grid:
    type: grid
    bus: power
    buy:
      - value: 0.1114                        # not the public holidays: neither 4 October nor a patron's day is F3
        dates: [01-01, 01-06, easter+1, 04-25, 05-01, 06-02, 08-15, 11-01, 12-08, 12-25, 12-26]
      - {value: 0.1621, days: [mon, tue, wed, thu, fri], from: "08:00", until: "19:00"}
      - {value: 0.1114, days: [sun]}
      - {value: 0.1272, from: "07:00", until: "23:00"}
      - {value: 0.1114}
    sell:
      - value: 0.0817
        dates: [01-01, 01-06, easter+1, 04-25, 05-01, 06-02, 08-15, 11-01, 12-08, 12-25, 12-26]
      - {value: 0.0994, days: [mon, tue, wed, thu, fri], from: "08:00", until: "19:00"}
      - {value: 0.0817, days: [sun]}
      - {value: 0.0964, from: "07:00", until: "23:00"}
      - {value: 0.0817}
    primary_energy: 2.17                     # assumed: power stations of 46 %
    export_primary_energy: 2.17
  gas: {type: supply, bus: gas, buy: 0.061, primary_energy: 1}
  engine:
    type: chp
    inputs: {gas: [4300, 8002]}              # assumed: the lower point
    outputs: {power: [1697, 3393], heat: [2017, 3375]}
    min_up: 2h                               # assumed
    start_energy: {gas: 801}
    energy_cost: 0.0055
  boiler: {type: boiler, inputs: {gas: 13044}, outputs: {heat: 12000}}
  tank: {type: tank, bus: heat, capacity: 12000, loss_per_hour: 0.005}
  load: {type: demand, bus: power, power: electricity}
  heating: {type: demand, bus: heat, power: heat}

tariffs:
  excise:                                    # on all that is consumed, bought or made
    per: [grid.import, engine.self_used]
    tiers: [{price: 0.0125}, {above: 200000, price: 0.0075}, {above: 1200000, flat: 7320}]
  gas excise relief:                         # assumed: on 2.1 kWh of gas for each kWh of power
    per: {engine.power: 2.1}
    earn: 0.0012
  white certificates:                        # primary energy saved; the references and the price are assumed
    per: {engine.power: 2.17, engine.useful_heat: 1.11, engine.fuel: -1}
    earn: 0.012

market:
  grid: grid
  declared: {publish_at: "13:00", tolerance: 100, tolerance_share: 0.1, penalty: 0.03}   # assumed
  requests: {margin: 0.005}

series:                                      # synthetic, until --series gives others
  electricity: {synthetic: {shape: electricity, low: 1200, high: 5000}}
  heat: {synthetic: {shape: heat, low: 500, high: 9500}}
