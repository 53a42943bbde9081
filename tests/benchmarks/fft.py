"""Whether our own FFT is worth having: a whole job with it, and with SciPy's in its place."""

from itertools import pairwise
from unittest.mock import patch

import numpy as np
import scipy

from tests.benchmarks.harness import Row, timed
from tests.benchmarks.long_recording import long_recording
from tests.support import oracle
from workbench import api
from workbench.core.filters import convolution
from workbench.core.running.parallel import spread

_ROWS = 8
"""So few stay in the processor's cache."""


def with_scipy(data, taps, rows, first, out):
    """The same sections, on the same threads."""
    count, overlap = out.shape[1], len(taps) - 1
    sections = -(-count // max(2000, 4 * len(taps)))
    size = scipy.fft.next_fast_len(-(-count // sections) + overlap, real=True)
    response = scipy.fft.rfft(taps, size)

    def work(groups):
        for group in range(groups.start, groups.stop):
            some = rows[group * _ROWS : (group + 1) * _ROWS]
            for begin, end in pairwise(count * k // sections for k in range(sections + 1)):
                spectrum = scipy.fft.rfft(data[some, first + begin : first + end + overlap], size)
                spectrum *= response
                whole = scipy.fft.irfft(spectrum, size, overwrite_x=True)
                out[some, begin:end] = whole[:, overlap : overlap + end - begin]

    spread(work, -(-len(rows) // _ROWS))


def measure():
    path = long_recording(10)
    filtered = api.filter_recording(api.read(path), 1, 40)
    jobs = {
        "Filter and average 10 min, 306 channels": lambda: (
            api.average(path, highpass=1, lowpass=40).conditions[0].data[:306]
        ),
        "Read 30 pages of 10 s, 1 to 40 Hz": lambda: np.array(
            [filtered.read(at, at + 10_000)[:306, 0] for at in range(0, 300_000, 10_000)]
        ),
    }
    rows = []
    for what, job in jobs.items():
        ours, result = timed(job, 5)
        with patch.object(convolution, "_in_sections", with_scipy):
            peer, other = timed(job, 5)
        note = (
            f"The peer is scipy.fft; relative difference {oracle.relative_error(result, other):.0e}"
        )
        rows.append(Row(what, ours, peer, None if rows else 1.5, note))  # The whole job decides.
    return rows
