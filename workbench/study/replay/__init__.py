"""Replay: recorded steps as a script or a recipe, and a recipe on another recording."""
