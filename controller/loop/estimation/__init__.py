"""State estimation: what each unit is doing, and how full each store is."""
