"""A seizure's onset: from its mark to its map, its image and its dipole."""
