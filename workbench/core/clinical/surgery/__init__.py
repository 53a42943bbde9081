"""What a surgeon sees: the lesion, the vessels and the navigator's images."""
