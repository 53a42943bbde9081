"""Signal space separation."""
