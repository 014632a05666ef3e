"""Dynamic programming over commitment and one store's charge, after Bahlawan et al., for long horizons."""
