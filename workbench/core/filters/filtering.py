"""Filters applied to samples as they are read, in memory that does not grow with their length."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from workbench.core.filters.convolution import chained
from workbench.core.filters.fir import Filter, convolve_segments
from workbench.core.filters.trend import Read, Trend
from workbench.core.record import Array

# Where the margins hold more values than this, the channels are read in groups.
_MOST_IN_MARGINS = 12_000_000


class Filtering:
    """The rows that `read` gives, with those that are `analog` (mask) passed through `filters`.

    Each piece between two of the rising `edges` is filtered apart. `margin` is how many samples
    on each side count, and `held` how many of them are in memory with those that were asked for.
    """

    def __init__(
        self, read: Read, analog: Array, edges: Array, filters: Sequence[Filter], sfreq: float
    ) -> None:
        self._read, self._analog, self._edges = read, analog, edges
        self.margin = self.held = 0
        quick = np.ones(1)
        for stage in filters:
            if stage.is_slow(sfreq):
                passed, removed, notches = stage.parts(sfreq)
                self._add(passed, removed)
                quick = chained(quick, notches)
            else:
                quick = chained(quick, stage.taps(sfreq))
        if len(quick) > 1:
            self._add(quick, None)

    def read(self, start: int, stop: int, rows: Array) -> Array:
        """Return the samples (rows, stop - start), which must lie within one piece."""
        return self._read(start, stop, rows)

    def _add(self, taps: Array, removed: Array | None) -> None:
        """One more pass, which convolves with `taps` less `removed`."""
        trend = None if removed is None else Trend(self._read, len(self._analog), removed)
        self._read = partial(_passed, self._read, self._analog, self._edges, taps, trend)
        self.held += len(taps) // 2
        self.margin += max(len(taps), 0 if removed is None else len(removed)) // 2


def _passed(
    read: Read,
    analog: Array,
    edges: Array,
    taps: Array,
    trend: Trend | None,
    start: int,
    stop: int,
    rows: Array,
) -> Array:
    after = int(np.searchsorted(edges, start, "right"))
    piece = int(edges[after - 1]), int(edges[after])
    half, chosen = len(taps) // 2, analog[rows]
    first, last = max(start - half, piece[0]), min(stop + half, piece[1])

    def group(some: slice) -> Array:
        wide = read(first, last, rows[some])
        if not half:
            return np.ascontiguousarray(wide)
        return convolve_segments(wide, taps, chosen[some], start - first, stop - first)

    step = max(_MOST_IN_MARGINS // len(taps), 1)
    if len(rows) <= step:
        out = group(slice(None))
    else:
        out = np.empty((len(rows), stop - start))
        for at in range(0, len(rows), step):
            out[at : at + step] = group(slice(at, at + step))
    if trend and chosen.any():
        trend.subtract(out, start, rows[chosen], np.flatnonzero(chosen), piece)
    return out
