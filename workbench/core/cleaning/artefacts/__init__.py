"""Finding heartbeats and blinks."""
