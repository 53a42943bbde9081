"""What is assumed of the currents before the data are seen."""
