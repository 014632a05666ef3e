# A tower of shops and offices in northern Italy. After Bahlawan et al., Applied Thermal Engineering (2021) 116577.
# Sizes, nominal efficiencies, prices and upkeep are the paper's. What it does not give is marked as assumed.
version: 1
site: {name: Tower, timezone: Europe/Rome, currency: EUR, latitude: 44.8, longitude: 11.6, country: IT}   # place assumed
control: {step: 1h, horizon: 24h}

buses:
  power: {carrier: electricity}
  hot: {carrier: heat, dump: true}           # hot enough for the absorption chiller; the heat pumps cannot reach it
  heat: {carrier: heat}
  cold: {carrier: cooling}
  gas: {carrier: fuel}

units:
  grid:
    type: grid
    bus: power
    buy: {series: spot, scale: 0.001, offset: 0.095}
    sell: {series: spot, scale: 0.001}
    primary_energy: 2.36                     # the paper prints neither factor; its tables A1 to A4 imply these
    export_primary_energy: 2.28
  gas: {type: supply, bus: gas, buy: 0.0285, primary_energy: 1}   # 0.23 EUR/m³ and 22 EUR/t of CO2, at 9.59 kWh/m³

  turbine:
    type: chp
    inputs: {gas: [160, 370]}                # assumed: the lower point
    outputs: {power: [30, 100], hot: [88, 195]}
    correction: {series: air, at: [0, 15, 35], scale: {power: [1.08, 1, 0.85], gas: [1.05, 1, 0.91]}}   # assumed
    start_energy: {gas: 31}                  # five minutes at full load
    energy_cost: 0.015
  ground_pump:
    type: heat_pump
    modes:
      heating: {inputs: {power: 72.2}, outputs: {heat: 242}, season: &winter [10-15, 04-15]}   # COP 3.35
      cooling: {inputs: {power: 43}, outputs: {cold: 198}, season: &summer [06-15, 09-15]}     # EER 4.6
    energy_cost: 0.0005
  air_pump:
    type: heat_pump
    modes:
      heating:                               # COP 2.8
        inputs: {power: 6.07}
        outputs: {heat: 17}
        season: *winter
        correction: {series: air, at: [-10, 7, 20], scale: {heat: [0.65, 1, 1.25]}}   # assumed
      cooling:                               # EER 2.7
        inputs: {power: 5.56}
        outputs: {cold: 15}
        season: *summer
        correction: {series: air, at: [20, 35], scale: {power: [0.7, 1]}}             # assumed
    energy_cost: 0.0005
  absorber: {type: chiller, inputs: {hot: 155.7}, outputs: {cold: 109}, energy_cost: 0.0017}   # EER 0.7

  # The paper sizes these two for the peaks. The peaks are assumed; the efficiencies are from its second case.
  boiler: {type: boiler, inputs: {gas: 559}, outputs: {hot: 520}, energy_cost: 0.0011}
  chiller: {type: chiller, inputs: {power: 107.5}, outputs: {cold: 430}, energy_cost: 0.0005}

  mixing_valve: {type: converter, inputs: {hot: 800}, outputs: {heat: 800}}
  # Unlike the paper's, this tank may be charged by the boiler too.
  tank: {type: tank, bus: hot, capacity: 46, loss_per_hour: 0.005}   # 1330 litres; assumed: a span of 30 K

  modules:                                   # 209 m² at 14 % and −0.5 %/K from 20 °C, restated for 25 °C
    type: pv
    bus: power
    peak_power: 28.5
    temperature_coefficient: -0.0051
    efficiency: 0.9
    irradiance: ghi                          # assumed: level, as the paper gives no tilt
    air_temperature: air
  collectors:                                # assumed: level, and the default loss coefficients
    type: solar_thermal
    bus: hot
    area: 119
    optical_efficiency: 0.8
    fluid_temperature: {series: air, scale: 1.4, offset: 47}   # about 50 °C in winter and 80 °C in summer
    irradiance: ghi
    air_temperature: air

  load: {type: demand, bus: power, power: electricity}
  heating: {type: demand, bus: heat, power: heat}
  cooling: {type: demand, bus: cold, power: cooling}

series:                                      # synthetic, until --series gives others
  electricity: {synthetic: {shape: electricity, low: 0, high: 220}}
  heat: {synthetic: {shape: heat, low: 0, high: 400}}
  cooling: {synthetic: {shape: cooling, low: 0, high: 420}}
  spot: {synthetic: {shape: price, low: 20, high: 100}}        # EUR/MWh
  ghi: {synthetic: irradiance}
  air: {synthetic: air}
