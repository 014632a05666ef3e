"""The view of a whole year: typical weeks, prices for yearly rules, a plan and its bound."""
