"""Candidates for epileptic spikes: a dipole scan, whitened by the recording's own background."""
