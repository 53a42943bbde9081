"""The Rhythms menu."""
