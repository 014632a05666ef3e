"""Metering and billing, by plain arithmetic: the same for a plan and for the running plant."""
