"""Spikes, findings and the navigator."""
