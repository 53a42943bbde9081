"""Dipole tracking by particle filter

An unknown, changing number of dipoles, after Parkkonen (2009), section 4.2.
"""

from .outputs import track_facts, track_section, write_arrays, write_table
from .steps import track_dipoles, tracked_density, tracked_dipoles
from .tracks import DipoleTracks

API_VERSION = "1.1"

__all__ = [
    "DipoleTracks",
    "track_dipoles",
    "track_facts",
    "track_section",
    "tracked_density",
    "tracked_dipoles",
    "write_arrays",
    "write_table",
]
