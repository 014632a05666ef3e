# A small site in Tuscany with sun, wind, an engine, a tank and a boiler. After Vaccari et al.,
# "A Sequential Linear Programming Algorithm for Economic Optimization of Hybrid Renewable Energy Systems", section 6.2.
# The paper gives the layout, the 15-minute steps and a day's cost of 80 to 90 EUR. Every size, price
# and temperature is assumed. Its tank is fully mixed, and this one is layered.
version: 1
site: {name: Tuscan site, timezone: Europe/Rome, currency: EUR, latitude: 43.6, longitude: 10.4, country: IT}
control: {step: 15min, horizon: 24h, gap: 0.01}   # 1 % of a day here is under a euro

buses:
  power: {carrier: electricity}
  heat:                                      # paper: the engine heats the tank, and the boiler follows it in series
    carrier: heat
    flow_temperature: {series: air, at: [-5, 15], values: [80, 60]}
    return_temperature: 45
    outlet_temperatures: {engine: 70, tank: 70}
  gas: {carrier: fuel}

units:
  grid:
    type: grid
    bus: power
    buy: {series: spot, scale: 0.001, offset: 0.11}
    sell: {series: spot, scale: 0.001}
    max_import: 80
    max_export: 60
  gas: {type: supply, bus: gas, buy: 0.04}
  modules: {type: pv, bus: power, peak_power: 14, tilt: 30, irradiance: ghi, air_temperature: air}
  turbine:
    type: wind
    bus: power
    wind_speed: wind
    hub_height: 18
    curve: {speed: [3, 5, 7, 9, 11, 25], power: [0, 0.6, 1.9, 3.9, 6, 6]}
  engine:
    type: chp
    inputs: {gas: [46, 81]}
    outputs: {power: [12.5, 25], heat: [28, 46]}
    max_starts_per_day: 3                    # the paper limits starts, and gives no figure
    min_up: 1h
    energy_cost: 0.015
  boiler: {type: boiler, inputs: {gas: 120}, outputs: {heat: 110}}
  tank: {type: tank, bus: heat, capacity: 90, loss_per_hour: 0.005}
  load: {type: demand, bus: power, power: {series: electricity, scale: 0.15}}
  heating: {type: demand, bus: heat, power: {series: heat, scale: 0.2}}

  # The paper models these three too, though its site has none of them. Delete them for the site alone.
  battery:
    type: battery
    bus: power
    capacity: 20
    min_soc: 0.1
    max_charge: 10
    max_discharge: 10
    taper: {charge_from: 0.8, discharge_from: 0.3, floor: 0.2}
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    energy_cost: 0.02
  washer:
    type: shiftable
    bus: power
    cycle: [{power: 9, for: 30min}, {power: 2, for: 45min}, {power: 4, for: 15min}]
    runs: 2
    window: {from: "07:00", until: "20:00"}
  cold_room:
    type: interruptible
    bus: power
    power: 3
    max_pause: 1h
    min_up: 2h
    max_paused: 3h
    pause_cost: 0.14

series:                                      # synthetic, until --series gives others
  electricity: {synthetic: {shape: electricity, low: 0, high: 220}}
  heat: {synthetic: {shape: heat, low: 0, high: 400}}
  spot: {synthetic: {shape: price, low: 20, high: 100}}        # EUR/MWh
  ghi: {synthetic: irradiance}
  air: {synthetic: air}
  wind: {synthetic: wind}
