"""Mesh files, with their regions and electrodes."""
