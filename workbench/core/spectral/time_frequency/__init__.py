"""Power and phase over time and frequency."""
