"""The Python interface: a reconstruction, a series or a simulation, from start to result."""
