"""Equivalent current dipoles."""
