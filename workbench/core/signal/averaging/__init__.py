"""Averages of trials, and what is made of averages."""
