"""Plans, backtests and sizing from files, for the commands and the Python API."""
