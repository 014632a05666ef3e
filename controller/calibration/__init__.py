"""The plant as its meters show it: curves, capacities and losses, fitted to a record of readings.

    Trend → balance equations → robust least squares → estimates

`stoker fit` runs this once on a log, and the loop runs it every day on its own recent readings.
"""
