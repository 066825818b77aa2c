"""Inclusions and fields, followed from frame to frame or through time."""
