"""Antennas around a region of open space."""
