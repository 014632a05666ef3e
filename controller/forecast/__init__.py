"""Series, their age, and learned forecasts."""
