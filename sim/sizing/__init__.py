"""Which units to build, and how large: a search around rolling-horizon operation."""
