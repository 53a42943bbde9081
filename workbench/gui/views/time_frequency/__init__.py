"""Values over time, frequency and phase."""
