"""BACnet/IP, by unicast to devices at known addresses."""
