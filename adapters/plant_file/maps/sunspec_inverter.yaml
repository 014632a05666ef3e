# SunSpec inverter models 101, 102 and 103 (integers with scale factors).
# Addresses count from the model's ID register. Names and layout are the SunSpec Alliance's.
version: 1
base: 40070  # after a common model of length 66; give map_base: 40069 where its length is 65
entries:
  # the model's number
  ID: {table: holding, address: 0, type: uint16}
  # AC power, kW
  W: {table: holding, address: 14, type: int16, scale_factor: 15, scale: 0.001, invalid: [0x8000]}
  # energy produced, kWh
  WH: {table: holding, address: 24, type: uint32, scale_factor: 26, scale: 0.001, invalid: [0]}
  # DC power, kW
  DCW: {table: holding, address: 31, type: int16, scale_factor: 32, scale: 0.001, invalid: [0x8000]}
  # AC current, A
  A: {table: holding, address: 2, type: uint16, scale_factor: 6, invalid: [0xFFFF]}
  # voltage of phase A, V
  PhVphA: {table: holding, address: 10, type: uint16, scale_factor: 13, invalid: [0xFFFF]}
  # frequency, Hz
  Hz: {table: holding, address: 16, type: uint16, scale_factor: 17, invalid: [0xFFFF]}
  # cabinet temperature, °C
  TmpCab: {table: holding, address: 33, type: int16, scale_factor: 37, invalid: [0x8000]}
  # operating state: 4 is producing; 7 is a fault
  St: {table: holding, address: 38, type: uint16, invalid: [0xFFFF]}
