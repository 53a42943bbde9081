"""From fields to currents."""
