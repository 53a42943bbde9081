"""The Anatomy menu."""
