"""From a reference to the background, contacts, gains and places of a real instrument."""
