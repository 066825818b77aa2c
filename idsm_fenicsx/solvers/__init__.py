"""States by KSP and SNES. Nothing here knows of inversion."""
