"""The names of places in the brain, in plain words."""
