"""Placing a measurement's head frame on an MRI or on the template."""
