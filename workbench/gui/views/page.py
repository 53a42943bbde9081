"""A page of a recording, reduced to what the screen can show."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from workbench.core.data import Array, Recording
from workbench.core.data.kinds import KINDS
from workbench.core.feedback import tracked
from workbench.core.signal.montage import Trace, derive, rows_of
from workbench.gui.views.trace_image import Envelope


@dataclass(frozen=True)
class PageRequest:
    """`traces` over `length` samples from sample `start`, in `columns` pixel columns.

    The same traces of `before`, the recording without its cleaning, are drawn behind.
    """

    recording: Recording
    traces: tuple[Trace, ...]
    start: int
    length: int
    columns: int
    before: Recording | None = None

    @property
    def stop(self) -> int:
        """The first sample of the next page is read too, so that lines reach the edge."""
        return min(self.start + self.length + 1, self.recording.n_samples)


@dataclass(frozen=True)
class Page:
    """`means` (traces,) is each trace's mean over the page."""

    request: PageRequest
    envelope: Envelope
    means: Array
    before: "Page | None" = None


def load_page(request: PageRequest) -> Page:
    """Reads in blocks, so a page of any length needs the same memory."""
    recording, traces, rows = request.recording, request.traces, rows_of(request.traces)
    envelope = Envelope(len(traces), request.start, request.start + request.length, request.columns)
    sums, counts = np.zeros((2, len(traces)))
    step = 2 * recording.block_length()
    for first in tracked(range(request.start, max(request.stop - 1, request.start + 1), step)):
        values = derive(
            traces, rows, recording.read(first, min(first + step + 1, request.stop), rows)
        )
        envelope.add(values, first)
        totals, valid = values.sum(axis=1), np.full(len(traces), values.shape[1])
        for row in np.flatnonzero(~np.isfinite(totals)):
            finite = values[row][np.isfinite(values[row])]
            totals[row], valid[row] = finite.sum(), len(finite)
        sums += totals
        counts += valid
    before = request.before
    earlier = load_page(replace(request, recording=before, before=None)) if before else None
    return Page(request, envelope, sums / np.maximum(counts, 1), earlier)


def page_rows(request: PageRequest) -> Iterator[list[float]]:
    """Every sample of the page: its time in seconds, then each trace in display units."""
    recording, traces, rows = request.recording, request.traces, rows_of(request.traces)
    scales = np.array([[KINDS[trace.kind].per_si] for trace in traces])
    for first in range(request.start, request.stop, 2000):
        last = min(first + 2000, request.stop)
        values = scales * derive(traces, rows, recording.read(first, last, rows))
        yield from np.vstack([np.arange(first, last) / recording.sfreq, values]).T.tolist()
