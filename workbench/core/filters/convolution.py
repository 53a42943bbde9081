"""Convolution of many rows by FFT, in overlapping sections."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
import scipy

from workbench.core.record import Array
from workbench.core.running.parallel import spread

# Less than this is not worth loading the kernel for.
_FEWEST_ROWS, _FEWEST_VALUES = 8, 250_000
_SHORTEST_SECTION, _SECTION_IN_TAPS = 2000, 4


def convolved(data: Array, taps: Array, rows: Array, start: int, stop: int) -> Array:
    """Return columns `start:stop` of `data` (channels, samples), convolved with the centred `taps`.

    Only the `rows` are, after point reflection at the ends. The other rows are left unset, and one
    that reads a value which is not finite holds none that is.
    """
    taps = _folded(taps, data.shape[1] - 1)
    half, out = len(taps) // 2, np.empty((len(data), stop - start))
    padding = (max(half - start, 0), max(stop + half - data.shape[1], 0))
    first = max(start - half, 0)
    with np.errstate(invalid="ignore"):
        if any(padding):
            used = data[:, first : stop + half]
            data, first = np.pad(used, ((0, 0), padding), "reflect", reflect_type="odd"), 0
        length = stop - start + 2 * half
        if len(rows) >= _FEWEST_ROWS and len(rows) * length >= _FEWEST_VALUES:
            _in_sections(np.ascontiguousarray(data, float), taps, rows, first, out)
        else:
            size = scipy.fft.next_fast_len(length, real=True)
            spectrum = scipy.fft.rfft(data[rows, first : first + length], size)
            spectrum *= scipy.fft.rfft(taps, size)
            out[rows] = scipy.fft.irfft(spectrum, size, overwrite_x=True)[:, 2 * half : length]
    return out


def chained(first: Array, second: Array) -> Array:
    """Return the taps of one filter after another."""
    if min(len(first), len(second)) == 1:
        return first * second
    length = len(first) + len(second) - 1
    size = _fast_size(length)
    return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size), size)[:length]


def _folded(taps: Array, reach: int) -> Array:
    """Taps that reach no farther than from the first sample to the last, and give the same.

    Reflected again and again, the samples repeat but for a slope, which symmetric taps ignore.
    """
    half = len(taps) // 2
    if half <= reach or not np.allclose(taps, taps[::-1], 0, 1e-14 * np.abs(taps).max()):
        return taps
    if not reach:
        return taps.sum(keepdims=True)
    folded = np.bincount((np.arange(-half, half + 1) + reach) % (2 * reach), taps)
    folded[0] /= 2
    return np.append(folded, folded[0])


def _in_sections(data: Array, taps: Array, rows: Array, first: int, out: Array) -> None:
    from workbench.core.filters.fft_kernels import LANES, convolve

    count, overlap = out.shape[1], len(taps) - 1
    sections = -(-count // max(_SHORTEST_SECTION, _SECTION_IN_TAPS * len(taps)))
    places = list(pairwise(count * k // sections for k in range(sections + 1)))
    size = _fast_size(-(-count // sections) + overlap)
    plan = _plan(np.asarray(taps, float).tobytes(), size)

    def filter_groups(groups: slice) -> None:
        room = np.empty((size + 1) * LANES)
        work = room[-room.ctypes.data % 64 // 8 :][: size * LANES].reshape(size, LANES)  # Aligned.
        # The groups do not depend on the number of threads, so neither does the rounding.
        for group in range(groups.start, groups.stop):
            some = rows[group * LANES : (group + 1) * LANES]
            for begin, end in places:
                span = (first + begin, first + end + overlap)
                convolve(data, some, span, plan, work, out, (begin, end))

    spread(filter_groups, -(-len(rows) // LANES))
    spoilt = np.isnan(out[np.ix_(rows, [begin for begin, _ in places])]).any(axis=1)
    out[rows[spoilt]] = np.nan


def _fast_size(least: int) -> int:
    """The smallest power of two times 1, 3, 9 or 27 that is no less."""
    return min(odd << max((-(-least // odd) - 1).bit_length(), 1) for odd in (1, 3, 9, 27))


@lru_cache(maxsize=6)
def _plan(taps: bytes, size: int) -> tuple[Array, Array, Array]:
    """Each pass's run length, radix and first root (passes, 3); the roots of unity; and the
    filter's response (size,) in the order in which the passes leave the spectrum."""
    passes, run = [], size
    roots: list[Array] = []
    while run > 1:
        radix = next(radix for radix in (4, 3, 2) if run % radix == 0)
        passes.append((run, radix, sum(len(each) for each in roots)))
        turns = np.outer(np.arange(run // radix), np.arange(1, radix)).ravel() / run
        roots.append(np.exp(-2j * np.pi * turns))
        run //= radix
    response = np.fft.fft(np.frombuffer(taps), size) / size
    digits = [radix for _, radix, _ in reversed(passes)]
    return np.array(passes), np.concatenate(roots), response.reshape(digits).T.ravel()
