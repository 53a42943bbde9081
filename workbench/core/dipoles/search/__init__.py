"""The search for one dipole's position."""
