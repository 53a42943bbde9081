"""A head in slices and in 3D."""
