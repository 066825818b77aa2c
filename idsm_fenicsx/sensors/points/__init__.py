"""Fluxes and sources, read at points on the boundary."""
