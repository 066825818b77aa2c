"""The operator T that reads a state, its regularised Dirichlet-to-Neumann map, and the errors of real readings."""
