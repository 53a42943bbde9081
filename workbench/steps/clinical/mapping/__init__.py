"""Preoperative mapping of functions."""
