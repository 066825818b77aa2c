"""Statistics on plain arrays: from named sources of error to whitened channels."""
