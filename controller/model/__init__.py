"""The optimisation problem: shared blocks, and one file for each kind of unit."""
