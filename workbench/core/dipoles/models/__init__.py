"""Models of several dipoles, and MUSIC."""
