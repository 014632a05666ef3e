"""Solvers, the re-planning strategy and the check of every plan."""
