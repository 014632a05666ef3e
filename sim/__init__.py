"""The simulated plant and its servers; backtests, reports and sizing."""
