# SunSpec meter models 211 to 214 (floating point).
# Addresses count from the model's ID register. Names and layout are the SunSpec Alliance's.
# Meters differ in which way is positive. Where import reads negative, give the point scale: -0.001.
version: 1
base: 40070  # after a common model of length 66; give map_base: 40069 where its length is 65
entries:
  # the model's number
  ID: {table: holding, address: 0, type: uint16}
  # active power, kW
  W: {table: holding, address: 28, type: float32, scale: 0.001}
  # active power of phase A, kW
  WphA: {table: holding, address: 30, type: float32, scale: 0.001}
  # active power of phase B, kW
  WphB: {table: holding, address: 32, type: float32, scale: 0.001}
  # active power of phase C, kW
  WphC: {table: holding, address: 34, type: float32, scale: 0.001}
  # energy imported, kWh
  TotWhImp: {table: holding, address: 68, type: float32, scale: 0.001}
  # energy exported, kWh
  TotWhExp: {table: holding, address: 60, type: float32, scale: 0.001}
  # current, A
  A: {table: holding, address: 2, type: float32}
  # voltage to neutral, V
  PhV: {table: holding, address: 10, type: float32}
  # frequency, Hz
  Hz: {table: holding, address: 26, type: float32}
