# SunSpec model 123, an inverter's immediate controls.
# Addresses count from the model's ID register. Names and layout are the SunSpec Alliance's.
# For a setpoint in kW, give WMaxLimPct a scale of one hundredth of the rated kW.
# Stoker does not set WMaxLim_Ena: enable the limit when commissioning.
version: 1
base: null  # its place differs from maker to maker
entries:
  # the model's number
  ID: {table: holding, address: 0, type: uint16}
  # the power limit, % of rated power
  WMaxLimPct: {table: holding, address: 5, type: uint16, scale_factor: 23, invalid: [0xFFFF]}
  # 1 while the limit is in force
  WMaxLim_Ena: {table: holding, address: 9, type: uint16, invalid: [0xFFFF]}
