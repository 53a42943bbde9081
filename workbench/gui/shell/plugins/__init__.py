"""The Plugins menu."""
