"""The brain's currents in a whole recording: by region, at kurtosis peaks, and in seizures."""
