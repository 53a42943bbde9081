"""From currents to fields: conductors, lead fields and field maps."""
