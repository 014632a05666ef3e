# SunSpec meter models 201 to 204 (integers with scale factors).
# Addresses count from the model's ID register. Names and layout are the SunSpec Alliance's.
# Meters differ in which way is positive. Where import reads negative, give the point scale: -0.001.
version: 1
base: 40070  # after a common model of length 66; give map_base: 40069 where its length is 65
entries:
  # the model's number
  ID: {table: holding, address: 0, type: uint16}
  # active power, kW
  W: {table: holding, address: 18, type: int16, scale_factor: 22, scale: 0.001, invalid: [0x8000]}
  # active power of phase A, kW
  WphA: {table: holding, address: 19, type: int16, scale_factor: 22, scale: 0.001, invalid: [0x8000]}
  # active power of phase B, kW
  WphB: {table: holding, address: 20, type: int16, scale_factor: 22, scale: 0.001, invalid: [0x8000]}
  # active power of phase C, kW
  WphC: {table: holding, address: 21, type: int16, scale_factor: 22, scale: 0.001, invalid: [0x8000]}
  # energy imported, kWh
  TotWhImp: {table: holding, address: 46, type: uint32, scale_factor: 54, scale: 0.001, invalid: [0]}
  # energy exported, kWh
  TotWhExp: {table: holding, address: 38, type: uint32, scale_factor: 54, scale: 0.001, invalid: [0]}
  # current, A
  A: {table: holding, address: 2, type: int16, scale_factor: 6, invalid: [0x8000]}
  # voltage to neutral, V
  PhV: {table: holding, address: 7, type: int16, scale_factor: 15, invalid: [0x8000]}
  # frequency, Hz
  Hz: {table: holding, address: 16, type: int16, scale_factor: 17, invalid: [0x8000]}
