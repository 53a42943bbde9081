"""Spherical conductors."""
