# District heating in three supply areas, like the east of Berlin. After Rech, Energies 12 (2019) 1320, section 5.1.
# "paper" marks its figures. It prints no fuel use, price, demand, ramp or start cost: all the rest is assumed.
version: 1
site: {name: Berlin district heating, timezone: Europe/Berlin, currency: EUR, latitude: 52.5, longitude: 13.5, country: DE-BE}
control: {step: 1h, horizon: 24h}

buses:
  power: {carrier: electricity}
  area_1: &network                           # paper: 80 to 130 °C by the air, returning at 70 °C; the slope is assumed
    carrier: heat                            # Above 110 °C a tank gives only its share, and hotter units the rest.
    flow_temperature: {series: air, at: [-12, 12], values: [130, 80]}
    return_temperature: 70
  area_2: *network
  area_3: *network
  coal: {carrier: fuel}
  gas: {carrier: fuel}

units:
  market:                                    # paper: all power is sold at the market price
    type: grid
    bus: power
    buy: {series: spot, scale: 0.001, offset: 0.02}
    sell: {series: spot, scale: 0.001}
    max_import: 20000
    max_export: 1200000
  coal: {type: supply, bus: coal, buy: 0.036}                      # assumed, with CO2 allowances
  gas: {type: supply, bus: gas, buy: 0.048, max_import: 3200000}   # assumed, likewise

  steam_unit:                                # an extraction turbine: heat costs power, and it can condense
    type: chp
    region: true
    inputs: {coal: [410000, 410000, 773000, 773000]}
    outputs:                                 # paper: 162.3 to 324.6 MW of power, up to 303.8 MW of heat
      power: [162300, 136800, 324600, 273000]
      area_1: [0, 150000, 0, 303800]         # paper: at a flow of 130 °C. Assumed: how much more a cooler flow gets
    correction: {series: area_1.flow_temperature, at: [80, 130], scale: {area_1: [1.15, 1]}}
    min_up: 6h
    min_down: 3h
    ramp_up: 2500
    start_cost:                              # paper: hot for 3 to 5 hours, warm for 5 to 10
      - {after: 0h, cost: 12000, ramp_up: 4000}
      - {after: 5h, cost: 20000, delay: 1h, ramp_up: 3000}
      - {after: 10h, cost: 32000, delay: 2h, ramp_up: 2500}
    initial: {running: true, output: 273000}

  turbine_1:                                 # a gas turbine whose heat recovery has a bypass
    type: chp
    region: true
    inputs: {gas: [320000, 320000, 525000, 525000]}
    outputs:                                 # paper: 94.5 to 188.9 MW, 258.8 MW of heat, at 15 °C
      power: [94500, 94500, 188900, 188900]
      area_1: [0, 175000, 0, 258800]
    correction: &by_air {series: air, at: [-10, 15, 35], scale: {power: [1.1, 1, 0.89], gas: [1.07, 1, 0.93]}}
    min_up: 2h
    start_cost: [{after: 0h, cost: 4000}, {after: 5h, cost: 6000}]

  combined_cycle:
    type: chp
    count: 2                                 # paper. Its ramp limits (equation 54) have no figures, and are left out
    modes:
      one_turbine:                           # assumed: half of the mode below, a little less efficient
        region: true
        inputs: {gas: [124000, 124000, 212000, 212000]}
        outputs: {power: [53500, 47500, 107000, 97000], area_2: [0, 38000, 0, 63000]}
        correction: &by_air_and_flow
          series: air
          at: [-10, 15, 35]
          rows: {series: area_2.flow_temperature, at: [80, 130]}
          scale:
            power: [[1.1, 1, 0.89], [1.1, 1, 0.89]]
            gas: [[1.07, 1, 0.93], [1.07, 1, 0.93]]
            area_2: [[1.15, 1.15, 1.15], [1, 1, 1]]
      two_turbines:                          # paper: 107.1 to 214.1 MW, 126.5 MW of heat
        region: true
        inputs: {gas: [240000, 240000, 412000, 412000]}
        outputs: {power: [107100, 95000, 214100, 194000], area_2: [0, 76000, 0, 126500]}
        correction: *by_air_and_flow
    min_up: 3h
    min_down: 2h
    start_cost: [{after: 0h, cost: 6000}, {after: 8h, cost: 11000, delay: 1h}]

  turbine_2:
    type: chp
    region: true
    inputs: {gas: [98000, 98000, 162000, 162000]}
    outputs:                                 # paper: 23.4 to 46.7 MW, 96 MW of heat
      power: [23400, 23400, 46700, 46700]
      area_3: [0, 61000, 0, 96000]
    correction: *by_air
    min_up: 2h
    start_cost: 1200
  turbine_3:
    type: chp
    region: true
    inputs: {gas: [75000, 75000, 125000, 125000]}
    outputs:                                 # paper: 25.2 to 50.3 MW, 53.6 MW of heat
      power: [25200, 25200, 50300, 50300]
      area_3: [0, 36000, 0, 53600]
    correction: *by_air
    min_up: 2h
    start_cost: 1200

  # Paper: a gas boiler for the peaks in each area. Their sizes are assumed.
  boiler_1: {type: boiler, inputs: {gas: 778000}, outputs: {area_1: 700000}}
  boiler_2: {type: boiler, inputs: {gas: 389000}, outputs: {area_2: 350000}}
  boiler_3: {type: boiler, inputs: {gas: 222000}, outputs: {area_3: 200000}}

  tank_1:                                    # paper: the best volumes, between 70 and 110 °C; none pays in area 3
    type: tank
    bus: area_1
    vessel: {volume: 54610, usable_temperature: 70, full_temperature: 110}
    max_charge: 300000
    max_discharge: 300000
    charge_efficiency: 0.99
    discharge_efficiency: 0.99
  tank_2:
    type: tank
    bus: area_2
    vessel: {volume: 15046, usable_temperature: 70, full_temperature: 110}
    max_charge: 150000
    max_discharge: 150000
    charge_efficiency: 0.99
    discharge_efficiency: 0.99

  tank_3:                                    # assumed, so that 'stoker size' can ask whether one pays here
    type: tank
    bus: area_3
    vessel: {volume: 5000, usable_temperature: 70, full_temperature: 110}
    max_charge: 50000
    max_discharge: 50000
    charge_efficiency: 0.99
    discharge_efficiency: 0.99

  # Assumed: mains between the areas, which lose 3 %.
  main_1_to_2: {type: converter, inputs: {area_1: 60000}, outputs: {area_2: 58200}}
  main_2_to_3: {type: converter, inputs: {area_2: 40000}, outputs: {area_3: 38800}}

  # Assumed: one town's load curve, scaled to peaks of about 680, 320 and 190 MW.
  network_1: {type: demand, bus: area_1, power: {series: heat, scale: 200}}
  network_2: {type: demand, bus: area_2, power: {series: heat, scale: 95}}
  network_3: {type: demand, bus: area_3, power: {series: heat, scale: 55}}

sizing:                                      # the paper's question (equation 60). It prints none of these figures
  interest: 0.05
  lifetime: 25
  typical_days: 6
  finalists: 2
  gap: 0.003
  units:
    tank_1:
      volume: {sizes: [15000, 30000, 54610, 90000], optional: true, investment: &steel {price: 2000, exponent: 0.8}, upkeep: 0.01}
    tank_2:
      volume: {sizes: [15046, 30000, 55000], optional: true, investment: *steel, upkeep: 0.01}
    tank_3:
      volume: {sizes: [5000, 15000], optional: true, investment: *steel, upkeep: 0.01}

series:                                      # synthetic, until --series gives others
  heat: {synthetic: {shape: heat, low: 300, high: 3400}}
  spot: {synthetic: {shape: price, low: 0, high: 200}}   # EUR/MWh
  air: {synthetic: air}
