"""The result folder and its pictures.

Nothing here imports MPI or DOLFINx, or knows how a result was computed.
"""
