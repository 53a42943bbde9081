"""Files as such: errors, fingerprints, whole outputs, and what must not be replaced."""
