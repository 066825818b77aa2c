"""One fit for every hypothesis: damped Gauss–Newton steps, and the evidence."""
