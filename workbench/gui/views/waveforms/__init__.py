"""Averages, trials and other waveforms."""
