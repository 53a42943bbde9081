"""How far a dipole's position may be off."""
