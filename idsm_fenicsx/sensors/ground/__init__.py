"""Point electrodes on the ground, or in it."""
