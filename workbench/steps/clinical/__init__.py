"""The Clinic menu."""
