"""Distributed source images."""
