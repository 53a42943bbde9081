"""Reviewing spikes in Browse."""
