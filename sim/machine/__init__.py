"""The parts of a simulated converter: its operating map, its timers, its drive and its own controls."""
