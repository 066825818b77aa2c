"""Light that enters and leaves through fibres."""
