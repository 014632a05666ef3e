"""What the loop is told: readings that have been judged, and the forecast for the present step."""
