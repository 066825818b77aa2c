"""Outlines, for phantoms and for the fit alike. Nothing here knows of data."""
