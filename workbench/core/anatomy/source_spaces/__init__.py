"""Where sources may be: on a cortex, or on a lattice inside the skull."""
