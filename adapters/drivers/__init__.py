"""What every protocol's driver has in common, and the points that are built on top of the drivers."""
