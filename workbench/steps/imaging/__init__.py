"""The Sources menu."""
