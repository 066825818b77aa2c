"""The hypotheses about a body, each fitted to the readings and weighed by its evidence."""
