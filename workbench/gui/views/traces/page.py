"""A page of a recording, reduced to what the screen can show."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from workbench.core.data import Array, Recording
from workbench.core.data.kinds import ANALOG, KINDS
from workbench.core.feedback import progress
from workbench.core.signal.montage import Trace, derive, rows_of
from workbench.gui.views.traces.image import Envelope


@dataclass(frozen=True)
class PageRequest:
    """`traces` over `length` samples from sample `start`, in `columns` pixel columns.

    The same traces of `before`, the recording without its cleaning, are drawn behind. If it is
    `levelled`, a page that holds seams has each piece's own mean removed.
    """

    recording: Recording
    traces: tuple[Trace, ...]
    start: int
    length: int
    columns: int
    before: Recording | None = None
    levelled: bool = False

    @property
    def stop(self) -> int:
        """The first sample of the next page is read too, so that lines reach the edge."""
        return min(self.start + self.length + 1, self.recording.n_samples)


@dataclass(frozen=True)
class TracePage:
    """`means` (traces,) is each trace's mean over the page."""

    request: PageRequest
    envelope: Envelope
    means: Array
    before: "TracePage | None" = None


def load_page(request: PageRequest) -> TracePage:
    """Reads in blocks, so a page of any length needs the same memory."""
    traces = request.traces
    envelope = Envelope(len(traces), request.start, request.start + request.length, request.columns)
    pieces = request.recording.pieces(request.start, request.stop)
    is_analog = np.array([trace.kind in ANALOG for trace in traces])

    def drawn(begin: int, end: int) -> Iterator[Array]:
        levels = None
        if request.levelled and len(pieces) > 1:
            levels = is_analog * _means(values for _, values in _blocks(request, begin, end))
        for first, values in _blocks(request, begin, end):
            values = values if levels is None else values - levels[:, None]
            envelope.add(values, first)
            yield values

    means = _means(values for piece in pieces for values in drawn(*piece))
    before = request.before
    earlier = load_page(replace(request, recording=before, before=None)) if before else None
    return TracePage(request, envelope, means, earlier)


def _blocks(request: PageRequest, begin: int, end: int) -> Iterator[tuple[int, Array]]:
    """The page's traces within `begin:end`, with their first sample. Blocks share one sample."""
    recording, rows = request.recording, rows_of(request.traces)
    begin, end, step = (
        max(begin, request.start),
        min(end, request.stop),
        2 * recording.block_length(),
    )
    for first in range(begin, max(end - 1, begin + 1), step):
        progress((first - request.start) / request.length)
        stored = recording.read(first, min(first + step + 1, end), rows)
        yield first, derive(request.traces, rows, stored)


def _means(blocks: Iterable[Array]) -> Array:
    """Of each row's finite values."""
    sums = counts = np.zeros(1)
    for values in blocks:
        totals, valid = values.sum(axis=1), np.full(len(values), values.shape[1])
        for row in np.flatnonzero(~np.isfinite(totals)):
            finite = values[row][np.isfinite(values[row])]
            totals[row], valid[row] = finite.sum(), len(finite)
        sums, counts = sums + totals, counts + valid
    return sums / np.maximum(counts, 1)


def page_rows(request: PageRequest) -> Iterator[list[float]]:
    """Every sample of the page: its time in seconds, then each trace in display units."""
    recording, traces, rows = request.recording, request.traces, rows_of(request.traces)
    scales = np.array([[KINDS[trace.kind].per_si] for trace in traces])
    for first in range(request.start, request.stop, 2000):
        last = min(first + 2000, request.stop)
        values = scales * derive(traces, rows, recording.read(first, last, rows))
        yield from np.vstack([np.arange(first, last) / recording.sfreq, values]).T.tolist()
