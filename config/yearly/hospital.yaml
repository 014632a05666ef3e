# Yearly rules for a plant whose two engines are the entry `engine`. Append them to its plant file:
#   cat config/plants/hospital.yaml config/yearly/hospital.yaml > hospital.yaml
yearly:
  typical_weeks: 4
  cogeneration:
    # Italy's white certificates, after Bischi et al., "A rolling-horizon optimization algorithm for the long
    # term operational scheduling of cogeneration systems", Energy (2018), equations 1 to 3.
    # Each engine is certified by itself, as in the paper.
    certificates_1: &certificates
      unit: engine_1
      efficiency: 0.75
      saving: 0.10
      reference_power: 0.525                 # assumed, like the next two: the paper does not give its own
      reference_heat: 0.90
      grid_factor: 0.90
      credit: 0.02                           # EUR per kWh saved; about what the paper's table 3 implies
    certificates_2: {<<: *certificates, unit: engine_2}
    # Assumed. With a tank the engines clear 75 % unaided; this and the budget below cost money to keep.
    permit: {unit: engine, efficiency: 0.84}
  budgets:
    service: {per: engine.hours, at_most: 10500}   # both engines together
