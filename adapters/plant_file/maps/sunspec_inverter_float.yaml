# SunSpec inverter models 111, 112 and 113 (floating point).
# Addresses count from the model's ID register. Names and layout are the SunSpec Alliance's.
version: 1
base: 40070  # after a common model of length 66; give map_base: 40069 where its length is 65
entries:
  # the model's number
  ID: {table: holding, address: 0, type: uint16}
  # AC power, kW
  W: {table: holding, address: 22, type: float32, scale: 0.001}
  # energy produced, kWh
  WH: {table: holding, address: 32, type: float32, scale: 0.001}
  # DC power, kW
  DCW: {table: holding, address: 38, type: float32, scale: 0.001}
  # AC current, A
  A: {table: holding, address: 2, type: float32}
  # voltage of phase A, V
  PhVphA: {table: holding, address: 16, type: float32}
  # frequency, Hz
  Hz: {table: holding, address: 24, type: float32}
  # cabinet temperature, °C
  TmpCab: {table: holding, address: 40, type: float32}
  # operating state: 4 is producing; 7 is a fault
  St: {table: holding, address: 48, type: uint16, invalid: [0xFFFF]}
