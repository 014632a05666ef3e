"""Stoker's supported Python API."""
