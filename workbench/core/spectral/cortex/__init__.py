"""Power and phase locking on the cortex."""
