"""Whether each unit follows its orders, and what it is available for."""
