"""Arrays, collective helpers, progress, formulas and the health of the installation."""
