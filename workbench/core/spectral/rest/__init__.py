"""Resting state: spectra and connectivity of recordings that have no events."""
