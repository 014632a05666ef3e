"""Operators' commands: the mode and the overrides."""
