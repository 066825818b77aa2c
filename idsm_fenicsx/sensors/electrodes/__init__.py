"""Currents and voltages on electrodes."""
