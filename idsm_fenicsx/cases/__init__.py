"""The case file: its schema, and a builder for each of its tables."""
