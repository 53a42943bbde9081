"""The formats of each kind of result."""
