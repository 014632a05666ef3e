"""A broker, a simulated plant and the daemon in one process."""
