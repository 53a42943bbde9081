"""Sensor-space processing: filters, events, averaging and noise."""
