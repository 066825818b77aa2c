"""The unknowns. Each part has parameters, a prior, an effect, and the derivative of that."""
