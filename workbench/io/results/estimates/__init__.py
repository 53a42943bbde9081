"""Source estimates and maps."""
