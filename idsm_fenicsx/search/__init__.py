"""The one search: a loop, and the moves that each kind of part offers it."""
