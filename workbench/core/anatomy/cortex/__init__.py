"""Cortical surfaces: the template's, and the way from one to another."""
