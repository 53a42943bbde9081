"""Spectra and other frequency-domain methods."""
