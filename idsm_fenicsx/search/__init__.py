"""Which hypotheses are tried, and how they are weighed against each other."""
