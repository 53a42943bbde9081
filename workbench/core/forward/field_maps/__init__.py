"""The field between the sensors, and the channels that are computed from it."""
