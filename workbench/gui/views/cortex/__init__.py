"""Activity on the cortex."""
