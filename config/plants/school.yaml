# A secondary school in San Francisco: the best design in Urbanucci, D'Ettorre and Testi, Energies 12 (2019),
# "A Comprehensive Methodology for the Integrated Optimal Sizing and Operation of Cogeneration Systems with
# Thermal Energy Storage". The figures are the paper's, but for those marked as assumed.
version: 1
site: {name: School, timezone: America/Los_Angeles, currency: EUR, latitude: 37.6, longitude: -122.4, country: US-CA}
control: {step: 1h, horizon: 24h}

buses:
  power: {carrier: electricity}
  heat: {carrier: heat, dump: true}
  gas: {carrier: fuel}

units:
  grid: {type: grid, bus: power, buy: 0.15, sell: 0.05}
  gas: {type: supply, bus: gas, buy: 0.04}
  engine:
    # At a share L of the full fuel, its efficiencies are 38.5 % · (1.126 L − 0.126) for power and
    # 34.4 % · (0.8253 L + 0.1747) for heat. Assumed: the minimum is half the power, where L is 0.725.
    # The straight line between these two points gives up to 3 % more power than that curve.
    type: chp
    inputs: {gas: [752.8, 1039]}
    outputs: {power: [200, 400], heat: [200.1, 357.4]}
  boiler: {type: boiler, inputs: {gas: 1250}, outputs: {heat: 1000}}
  tank:
    type: tank
    bus: heat
    vessel:
      volume: 12.5
      usable_temperature: 60
      full_temperature: 95
      ambient_temperature: air
      u_value: 0.5
      height_to_diameter: 1
    charge_efficiency: 0.96
    discharge_efficiency: 0.96
    max_charge: 286.5                        # 275 kW on the tank's side
    max_discharge: 408                       # 425 kW on the tank's side
  load: {type: demand, bus: power, power: electricity}
  heating: {type: demand, bus: heat, power: heat}

sizing:                                      # the paper's ranges and cost laws; the steps are assumed
  interest: 0.02
  lifetime: 20
  units:
    engine:
      output: {from: 200, to: 1000, step: 25, optional: true, investment: {price: 15460, exponent: 0.7247}}
    boiler:
      output: {from: 500, to: 1500, step: 100, investment: {price: 345.9, exponent: 0.7627}}
    tank:
      volume: {from: 0, to: 50, step: 2.5, investment: {price: 100}}
      # Each heat exchanger costs 800 · kW^0.6 on the tank's side. These prices are for the kW at the bus.
      max_charge: {from: 0, to: 2000, step: 100, investment: {price: 780.6, exponent: 0.6}}
      max_discharge: {from: 0, to: 2000, step: 100, investment: {price: 819.8, exponent: 0.6}}

series:                                      # synthetic, until --series gives others
  electricity: {synthetic: {shape: process, low: 60, high: 560}}
  heat: {synthetic: {shape: heat, low: 0, high: 800}}
  air: {synthetic: air}
