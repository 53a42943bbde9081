"""Regions of a source space."""
