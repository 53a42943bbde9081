"""Signal-space projection."""
