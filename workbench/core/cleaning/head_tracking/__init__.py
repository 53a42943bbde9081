"""Continuous head position from the signals of coils on the head (Uutela et al. 2001)."""
