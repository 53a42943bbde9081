"""Welch's power spectrum, in bounded memory."""

from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Recording
from workbench.core.spectral.spectra.segments import (
    Segments,
    densities,
    fitting_length,
    segment_begins,
)


def welch_segments(recording: Recording, starts: Array, available: int, length: int) -> Segments:
    """Half-overlapping Hann segments of `length` within `available` samples from each start."""
    length = fitting_length(length, available)
    taper = np.hanning(length + 1)[None, :-1]
    begins = segment_begins(starts, available, length, length - length // 2)
    return Segments(recording, begins, taper / np.linalg.norm(taper))


def welch(
    recording: Recording, rows: Array, start: int, stop: int, length: int
) -> tuple[Array, Array]:
    """Frequencies (f,) in Hz and one-sided densities (rows, f) in SI² / Hz over `start:stop`.

    No segment reaches across a seam, so none is longer than the longest piece.
    """
    pieces = [(max(begin, start), min(end, stop)) for begin, end in recording.pieces(start, stop)]
    length = fitting_length(length, max(end - begin for begin, end in pieces))
    parts = [
        welch_segments(recording, np.array([begin]), end - begin, length)
        for begin, end in pieces
        if end - begin >= length
    ]
    segments = replace(parts[0], begins=np.concatenate([part.begins for part in parts]))
    return segments.frequencies, densities(segments, rows)
