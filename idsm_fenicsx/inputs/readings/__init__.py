"""Files of readings: one module for each format, behind the table in `formats`."""
