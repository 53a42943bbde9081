"""Reusable plots. They are given data and report what the user points at."""
