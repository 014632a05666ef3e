"""The daemon: clocks, threads and connections around the controller, which makes every decision."""
