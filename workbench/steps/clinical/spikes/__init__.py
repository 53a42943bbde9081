"""Epileptic spikes."""
