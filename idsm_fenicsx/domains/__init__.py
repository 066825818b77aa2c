"""Meshes and their geometry. Nothing here knows of models."""
