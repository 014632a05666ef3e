"""The link to the broker, and the points on it."""
