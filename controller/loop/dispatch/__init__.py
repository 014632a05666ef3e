"""Real-time dispatch: turns a proposal into orders that balance the buses."""
