"""The Clean menu."""
