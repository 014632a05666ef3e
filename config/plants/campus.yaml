# A university campus in Parma. After Bahlawan et al., Applied Thermal Engineering (2021) 116577, section 3.2.
# The paper gives each size as a share of a peak load, and keeps the loads to itself. The peaks here are assumed:
# 3,500 kW of power, 11,000 kW of heat and 4,000 kW of cooling. The shares, efficiencies and upkeep are the
# paper's, and the prices and primary energy factors are those of its tower.
version: 1
site: {name: Campus, timezone: Europe/Rome, currency: EUR, latitude: 44.8, longitude: 10.3, country: IT}
control: {step: 1h, horizon: 24h}

buses:
  power: {carrier: electricity}
  heat: {carrier: heat, dump: true}
  cold: {carrier: cooling}
  gas: {carrier: fuel}

units:
  grid:
    type: grid
    bus: power
    buy: {series: spot, scale: 0.001, offset: 0.095}
    sell: {series: spot, scale: 0.001}
    primary_energy: 2.36
    export_primary_energy: 2.28
  gas: {type: supply, bus: gas, buy: 0.0285, primary_energy: 1}

  turbine:                                   # 57 % of the peak of power at an efficiency of 30 %, and 32 % of that of heat
    type: chp
    inputs: {gas: [2870, 6650]}              # assumed: the lower point
    outputs: {power: [600, 1995], heat: [1590, 3520]}
    start_energy: {gas: 554}                 # assumed: five minutes at full load, like the tower's
    energy_cost: 0.010
  absorber: {type: chiller, inputs: {heat: 5714}, outputs: {cold: 4000}, energy_cost: 0.001}   # EER 0.7
  boiler: {type: boiler, inputs: {gas: 11828}, outputs: {heat: 11000}, energy_cost: 0.001}     # 93 %
  chiller: {type: chiller, inputs: {power: 1000}, outputs: {cold: 4000}, energy_cost: 0.003}   # EER 4
  tank: {type: tank, bus: heat, capacity: 2420, loss_per_hour: 0.005}   # 0.22 h of the peak; the loss is assumed
  modules: {type: pv, bus: power, peak_power: 500, tilt: 30, irradiance: ghi, air_temperature: air}   # assumed

  # The series are those of the tower, scaled up to the peaks.
  load: {type: demand, bus: power, power: {series: electricity, scale: 15.9}}
  heating: {type: demand, bus: heat, power: {series: heat, scale: 21.4}}
  cooling: {type: demand, bus: cold, power: {series: cooling, scale: 9.4}}

series:                                      # synthetic, until --series gives others
  electricity: {synthetic: {shape: electricity, low: 40, high: 220}}
  heat: {synthetic: {shape: heat, low: 0, high: 400}}
  cooling: {synthetic: {shape: cooling, low: 0, high: 420}}
  spot: {synthetic: {shape: price, low: 20, high: 100}}        # EUR/MWh
  ghi: {synthetic: irradiance}
  air: {synthetic: air}
