"""The correlation of amplitude envelopes, orthogonalised in pairs (Hipp and others 2012).

The band's analytic signal is made piece by piece and only sums are kept, so that the correlation
is that over all the clean data, in memory that does not grow with them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from workbench.core.data import Array
from workbench.core.data.spectra import Band
from workbench.core.filters.fir import Filter
from workbench.core.running.parallel import in_order
from workbench.core.spectral.rest.chance import Measured, with_normal_chance
from workbench.core.spectral.rest.segments import RestSegments, check_enough

# Orthogonal envelopes have corners, so they are sampled much faster than the band needs.
_LEAST_RATE, _RATE_IN_WIDTHS = 100, 12
_VALUES_AT_ONCE, _PIECE_IN_TAPS = 1_000_000, 4
_SAMPLES_IN_CACHE, _SAMPLES_FOR_CHANCE = 1024, 8192
# An orthogonal part with less of a signal's power than this is rounding: the two are one signal.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _BandPass:
    band: Band
    notches: tuple[float, ...]
    sfreq: float

    @cached_property
    def taps(self) -> Array:
        return Filter(*self.band, self.notches).taps(self.sfreq)

    @property
    def reach(self) -> int:
        return len(self.taps) // 2

    @property
    def width(self) -> float:
        """The band's width in Hz, between the middles of the filter's slopes."""
        low, high = self.band
        return high - low + max(low / 8, 1) + max(high / 8, 1)

    @property
    def step(self) -> int:
        """One sample in so many is kept."""
        rate = max(_LEAST_RATE, _RATE_IN_WIDTHS * self.width, 1.5 * self.band[1])
        return max(int(self.sfreq / rate), 1)

    def analytic(self, samples: Array, first: int, stop: int) -> Array:
        """Columns `first:stop:step` of the band's analytic signal, up to a factor."""
        from workbench.core.spectral.rest.kernels import untilted

        reach, step = self.reach, self.step
        lacking = max(reach - first, 0), max(stop + reach - samples.shape[1], 0)
        wide = samples[:, max(first - reach, 0) : stop + reach]
        if any(lacking):
            wide = np.pad(wide, ((0, 0), lacking), "reflect", reflect_type="odd")
        count = scipy.fft.next_fast_len(-(-wide.shape[1] // step), real=True)
        # The filter ignores a line. Without it, offset and drift leave no step at the ends.
        spectrum = scipy.fft.rfft(untilted(wide, count * step))[:, :count]
        taps = np.roll(np.pad(self.taps, (0, count * step - len(self.taps))), -2 * reach)
        spectrum *= scipy.fft.rfft(taps)[:count].astype(np.complex64)
        return scipy.fft.ifft(spectrum, count)[:, : -(-(stop - first) // step)]


def _pieces(
    segments: RestSegments, stream: Iterator[tuple[int, Array]], band: _BandPass
) -> Iterator[tuple[Array, int, int]]:
    """Adjoining segments joined, with the columns of each piece that are its own to give.

    No filter reaches into what was left out. Beside that, the half of its reach in which nearly
    all of its weight lies is dropped. A notch rings longer, and at the recording's ends too.
    """
    recording, length, reach = segments.recording, segments.length, band.reach
    seams, edge = set(recording.seams.tolist()), reach if band.notches else reach // 2
    outer = reach if band.notches else 0
    held: list[Array] = []
    first, end, count, scales = outer, 0, 0, None
    for begin, signals in stream:
        if scales is None:  # The squares of teslas are too small for single precision.
            sizes = signals.std(axis=1, keepdims=True)
            scales = 1 / np.where(sizes > 0, sizes, sizes.max())
        if begin != end or begin in seams:
            if count - edge > first:
                yield np.hstack(held), first, count - edge
            held, first, count = [], edge, 0
        held.append(signals * scales)
        count, end = count + length, begin + length
        if count > max(_VALUES_AT_ONCE // len(signals), _PIECE_IN_TAPS * 2 * reach):
            joined, stop = np.hstack(held), count - reach - (count - reach - first) % band.step
            yield joined, first, stop
            held, first, count = [joined[:, stop - reach :]], reach, count - stop + reach
    if (stop := count - (edge if end < recording.n_samples else outer)) > first:
        yield np.hstack(held), first, stop


def envelope_correlation(
    segments: RestSegments, rows: Array, mixing: Array | None, band: Band, lines: tuple[float, ...]
) -> Measured:
    """Return the signed correlations (k, k) in `band` (Hz), without the mains' `lines` (Hz).

    Each is the mean of a pair's two ways. `rows` and `mixing` are as in `RestSegments.clean`.
    """
    from workbench.core.spectral.rest.kernels import orthogonal_sums

    passing = _BandPass(band, lines, segments.recording.sfreq)
    rate, width = passing.sfreq / passing.step, len(rows if mixing is None else mixing)
    sparse = max(int(rate / passing.width), 1)

    def summed(piece: tuple[Array, int, int]) -> tuple[Array, Array, Array]:
        analytic = passing.analytic(*piece)
        sizes, sums = np.abs(analytic), np.zeros((3, width, width))
        parts = analytic.real, analytic.imag, 1 / np.where(sizes > 0, sizes, np.float32(np.inf))
        for at in range(0, sizes.shape[1], _SAMPLES_IN_CACHE):
            sums += orthogonal_sums(*(e[:, at : at + _SAMPLES_IN_CACHE].copy() for e in parts))
        return sums, sizes, analytic[:, ::sparse].copy()

    pairs, own, count = np.zeros((3, width, width)), np.zeros((2, width)), 0
    kept: list[Array] = []
    pieces = _pieces(segments, segments.clean(rows, mixing), passing)
    for sums, sizes, few in in_order(summed, pieces):
        if count < _SAMPLES_FOR_CHANCE * sparse:
            kept.append(few)
        pairs += sums
        own += sizes.sum(axis=1, dtype=float), (sizes**2).sum(axis=1, dtype=float)
        count += sizes.shape[1]
    check_enough(
        count / rate,
        f"The filter takes {passing.reach / 2 / passing.sfreq:.2g} s or more from both ends of "
        "each clean stretch. Use longer trials, or a measure of phase.",
    )
    (across, squares, products), (mean, power) = pairs / count, own / count
    variances = (squares - across**2) * (power - mean**2)
    is_defined = (squares > _ROUNDING * power[:, None]) & (variances > 0)
    values = (products - across * mean) / np.sqrt(np.where(is_defined, variances, np.inf))
    sample = np.hstack(kept)
    deviations = _deviations(np.abs(sample)) * np.sqrt(min(sample.shape[1] * sparse / count, 1))
    return with_normal_chance((values + values.T) / 2, deviations, _leaked(sample))


def _leaked(analytic: Array) -> Array:
    """What leakage alone would give each pair (k, k) of the signals `analytic` (k, n).

    Orthogonalising removes it wholly only from Gaussian signals, which a rhythm in bursts is not.
    """
    from workbench.core.spectral.rest.kernels import leaked_correlations

    sizes = np.sqrt((np.abs(analytic) ** 2).mean(axis=1, keepdims=True))
    unit = analytic / np.where(sizes > 0, sizes, np.float32(1))
    found = leaked_correlations(unit.real.copy(), unit.imag.copy())
    return found + found.T


def _deviations(envelopes: Array) -> Array:
    """How the correlations (k, k) of `envelopes` (k, n) scatter over all shifts in time.

    Slow envelopes have few independent samples (Bartlett 1935). Orthogonal ones are quicker, so
    this errs on the safe side.
    """
    power = np.abs(scipy.fft.rfft(envelopes.astype(float))[:, 1:]) ** 2
    shares = power / power.sum(axis=1, keepdims=True).clip(np.finfo(float).tiny)
    return np.sqrt(shares @ shares.T / 2)
