"""Continuous traces."""
