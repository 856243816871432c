"""What follows from a fit's optimum: its posterior, its forecasts, and what more data would add."""
