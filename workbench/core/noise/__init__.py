"""Noise models, the subspaces that cleaning leaves, and the whitener."""
