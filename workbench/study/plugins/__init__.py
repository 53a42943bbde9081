"""Plugins: found by reading their source, and imported when they are first used."""
