"""Coherence and phase locking between signals."""
