"""Coherence of channels or sources with a reference channel, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from workbench.core.data import Array, Forward, Sensors, SourceMap, Table
from workbench.core.data.kinds import BRAIN
from workbench.core.data.modalities import signal_kinds
from workbench.core.data.spectra import (
    MEASURE_TITLES,
    Coherence,
    CoherenceMeasure,
    band_bins,
    chance_level,
    fitted_delay,
)
from workbench.core.errors import InputError, listing
from workbench.core.feedback import progress, stage, warn
from workbench.core.imaging.beamformer import spatial_filters
from workbench.core.imaging.estimates.peaks import peak_rows
from workbench.core.imaging.problem import ImagingProblem, set_up_inverse
from workbench.core.noise.whitening import fixed_noise
from workbench.core.spectral.pass_band import Span
from workbench.core.spectral.spectra.segments import Segments

_FEWEST_ESTIMATES, _ENOUGH_ESTIMATES = 3, 20
_VALUES_AT_ONCE = 1_000_000
_PEAKS_APART, _MOST_PEAKS = 0.02, 10
_LEAST_EMG_BAND = 150
_NO_DELAY, _NO_PHASE = 0.002, np.radians(15)


def reference_row(sensors: Sensors, reference: str | None, rectify: bool) -> int:
    """Return the row of the channel `reference`, by default the only EMG channel."""
    muscles = sensors.of_kind("emg")
    if not reference and len(muscles) != 1:
        found = listing(sensors.names_of(muscles)) if len(muscles) else "no good EMG channel"
        raise InputError(f"The measurement has {found}. Name one channel as the reference.")
    row = sensors.index(reference) if reference else int(muscles[0])
    if not sensors.good[row]:
        warn(f"The reference {sensors.names[row]} is marked bad.")
    lowpass = sensors.band[1] if sensors.band else np.inf
    if rectify and sensors.kinds[row] == "emg" and lowpass < _LEAST_EMG_BAND:
        warn(
            f"The EMG was low-passed at {lowpass:g} Hz before it was rectified, which "
            "removes much of the muscle's signal. Use data with a wider band."
        )
    return row


@dataclass(frozen=True)
class Pairing:
    """`segments`, in which the channel `reference` is the partner, if asked after rectifying."""

    segments: Segments
    reference: int
    rectify: bool

    @property
    def sensors(self) -> Sensors:
        return self.segments.recording.sensors

    @property
    def reference_name(self) -> str:
        return f"{'rectified ' * self.rectify}{self.sensors.names[self.reference]}"

    def others(self, rows: Array, *kinds: str) -> Array:
        """Those of `rows` that are good channels of `kinds`, without the reference."""
        return np.setdiff1d(np.intersect1d(rows, self.sensors.of_kind(*kinds)), [self.reference])

    def coefficients(
        self, rows: Array, bins: slice, used: list[int]
    ) -> Iterator[tuple[float, Array, Array]]:
        """The share done, and Fourier coefficients of the `rows` (rows, n, bins) and of the
        reference (n, bins). The numbers of the segments that miss no sample go into `used`."""
        segments, varies = self.segments, False
        name = segments.recording.sensors.names[self.reference]
        for numbers, samples in segments.batches(np.r_[rows, self.reference]):
            whole = np.isfinite(samples[..., 0]).all(axis=0)
            if not whole.any():
                continue
            samples = samples if whole.all() else samples[:, whole]
            used += numbers[whole].tolist()
            varies = varies or bool(np.ptp(samples[-1], axis=1).any())
            if self.rectify:
                sizes = np.abs(samples[-1])
                samples[-1] = sizes - sizes.mean(axis=1, keepdims=True)
            for spectra in segments.transforms(samples, bins):
                yield numbers[0] / len(segments.begins), spectra[:-1], spectra[-1]
        if not used:
            raise InputError(
                "Every segment misses samples on some channel. Mark that channel bad, or choose "
                "another span."
            )
        if not varies:
            raise InputError(f"The reference {name} is flat. Choose another channel.")

    def checked_worth(self, used: list[int]) -> float:
        """The number of independent estimates, if that will do."""
        worth = self.segments.independent(np.array(used))
        rests = f"The coherence rests on {worth:.1f} independent estimates"
        remedy = "Use more data or shorter segments."
        if worth < _FEWEST_ESTIMATES:
            raise InputError(f"{rests}, so it would be near 1 whatever the signals. {remedy}")
        if worth < _ENOUGH_ESTIMATES:
            warn(f"{rests}, so chance alone makes it high. {remedy}")
        return worth


class CrossSpectra:
    """Running sums over estimates, for `count` signals at `bins` frequencies."""

    def __init__(self, count: int, bins: int) -> None:
        self._cross = np.zeros((count, bins), complex)
        self._own, self._partner, self._lagged = np.zeros((3, count, bins))

    def add(self, signals: Array, reference: Array, part: slice = slice(None)) -> None:
        """`signals` (part, n, bins) and `reference` (n, bins) are Fourier coefficients."""
        cross = signals * reference.conj()
        self._cross[part] += cross.sum(axis=1)
        self._lagged[part] += np.abs(cross.imag).sum(axis=1)
        self._own[part] += (signals.real**2 + signals.imag**2).sum(axis=1)
        self._partner[part] += (np.abs(reference) ** 2).sum(axis=0)

    def coherency(self) -> Array:
        """0 for a flat signal."""
        return self._cross / _nonzero(np.sqrt(self._own * self._partner))

    def centres(self, segments: Segments, bins: slice = slice(None)) -> Array:
        """The frequencies (count, bins) that the phases stand for.

        The tapers smooth over frequency, which draws each phase towards the stronger side and so
        shortens delays. To first order the shift is the window's variance times the slope of the
        cross-spectrum's logarithm.
        """
        hertz, width = segments.frequencies[bins], segments.smear * segments.frequencies[1]
        if len(hertz) < 2:
            return np.broadcast_to(hertz, self._cross.shape)
        slopes = np.gradient(np.log(np.maximum(np.abs(self._cross), 1e-300)), hertz, axis=1)
        return hertz + (width**2 / 12 * slopes).clip(-width / 2, width / 2)

    def wpli(self) -> Array:
        """|Σ Im| / Σ |Im| of the cross-spectra (Vinck and others 2011)."""
        # A copy of the reference has an imaginary part of rounding errors alone.
        lagged = np.where(self._lagged > 1e-12 * np.abs(self._cross), self._lagged, 0)
        return np.abs(self._cross.imag) / _nonzero(lagged)

    def band_mean(self, measure: CoherenceMeasure) -> Array:
        """The mean size (count,) of a measure over the bins."""
        if measure == "wpli":
            return self.wpli().mean(axis=1)
        sizes = self.coherency().imag if measure == "imaginary" else self.coherency() ** 2
        return np.abs(sizes).mean(axis=1)


def _nonzero(values: Array) -> Array:
    return np.where(values > 0, values, np.inf)


def channel_coherence(pairing: Pairing, rows: Array) -> tuple[CrossSpectra, int, float]:
    """The sums, the number of segments in them, and the independent estimates that they make."""
    sums, used = CrossSpectra(len(rows), len(pairing.segments.frequencies)), list[int]()
    for _, signals, reference in pairing.coefficients(rows, slice(None), used):
        sums.add(signals, reference)
    return sums, len(used), pairing.checked_worth(used)


def source_coherence(
    pairing: Pairing, problem: ImagingProblem, bins: slice, loading: float | None
) -> tuple[CrossSpectra, float]:
    """The sums at `bins` through a beamformer at each source, and their independent estimates.

    This is dynamic imaging of coherent sources (Gross and others 2001) with one real filter for
    the band, which so shifts no phase. The data are read twice: for the filters, and through them.
    """
    with stage(0, 0.3):
        covariance, cross, worth = _band_statistics(pairing, problem, bins)
    samples = 2 * worth * max((bins.stop - bins.start) / pairing.segments.smear, 1)
    with stage(0.3, 0.4):
        made = spatial_filters(
            problem, covariance, samples, loading, towards=cross.vectors.view(float)
        )
    filters = made.weights.astype(np.float32)
    sums = CrossSpectra(len(filters), bins.stop - bins.start)
    with stage(0.4, 1):
        for done, signals, reference in pairing.coefficients(problem.rows, bins, []):
            white = _whitened(problem, signals).astype(np.complex64).reshape(problem.rank, -1)
            # Single precision cannot hold the squares of values in tesla.
            scaled = (reference / cross.scale).astype(np.complex64)
            step = max(_VALUES_AT_ONCE // white.shape[1], 1)
            for first in range(0, len(filters), step):
                progress(done)
                part = slice(first, first + step)
                currents = (filters[part] @ white.view(np.float32)).view(np.complex64)
                sums.add(currents.reshape(-1, *reference.shape), scaled, part)
    return sums, worth


@dataclass(frozen=True)
class _Cross:
    """Cross-spectra (rank, bins) with a reference of unit power, which really was of `scale`."""

    vectors: Array
    scale: float


def _whitened(problem: ImagingProblem, signals: Array) -> Array:
    flat = np.ascontiguousarray(signals).reshape(len(signals), -1).view(float)
    return (problem.whitener @ flat).view(complex).reshape(-1, *signals.shape[1:])


def _band_statistics(
    pairing: Pairing, problem: ImagingProblem, bins: slice
) -> tuple[Array, _Cross, float]:
    """The real part (rank, rank) of the white data's cross-spectral matrix over the band."""
    covariance, used = np.zeros((problem.rank,) * 2), list[int]()
    cross = np.zeros((problem.rank, bins.stop - bins.start), complex)
    power = np.zeros(cross.shape[1])
    for _, signals, reference in pairing.coefficients(problem.rows, bins, used):
        white = _whitened(problem, signals)
        parts = white.reshape(problem.rank, -1).view(float)
        covariance += parts @ parts.T
        cross += np.einsum("rnf,nf->rf", white, reference.conj())
        power += (np.abs(reference) ** 2).sum(axis=0)
    worth = pairing.checked_worth(used)
    scale = float(np.sqrt(power.mean() / len(used))) or 1.0
    return covariance, _Cross(cross / _nonzero(np.sqrt(power)), scale), worth


def sensor_spectra(
    pairing: Pairing, rows: Array, name: str, band: Span, confidence: float, as_filtered: bool
) -> Coherence:
    """Return the coherence spectra of the channels `rows`, over the segments called `name`.

    The peak is sought in `band` (Hz). Unless `as_filtered`, the spectra end at the data's low-pass.
    """
    segments, sensors = pairing.segments, pairing.sensors
    if not len(rows):
        raise InputError("No good channel but the reference is selected. Select others.")
    band_bins(segments.frequencies, band)
    sums, count, worth = channel_coherence(pairing, rows)
    top = sensors.band[1] if sensors.band and not as_filtered else np.inf
    # A low-pass near the Nyquist frequency is the amplifier's own, which falls off gently.
    kept = segments.frequencies <= (top if 0 < top < segments.recording.sfreq / 4 else np.inf)
    result = Coherence(
        ", ".join(filter(None, (f"Coherence with {pairing.reference_name}", name))),
        sensors,
        rows,
        pairing.reference_name,
        segments.frequencies[kept],
        sums.coherency()[:, kept],
        sums.wpli()[:, kept],
        sums.centres(segments)[:, kept],
        count,
        worth,
        segments.smear,
        confidence,
        band,
    )
    _warn_of_spread(pairing)
    if sensors.kinds[pairing.reference] not in signal_kinds(sensors):
        _warn_of_no_lag(result)
    return result


def _at_sources(
    pairing: Pairing, rows: Array, forward: Forward, band: Span, loading: float | None
) -> tuple[CrossSpectra, float, ImagingProblem]:
    sensors, bins = pairing.sensors, band_bins(pairing.segments.frequencies, band)
    rows = np.setdiff1d(rows, [pairing.reference])
    problem, _ = set_up_inverse(sensors, rows, forward, fixed_noise(sensors), "fixed")
    with stage(0.1, 1):
        return *source_coherence(pairing, problem, bins, loading), problem


def band_map(
    pairing: Pairing,
    rows: Array,
    forward: Forward,
    band: Span,
    loading: float | None,
    measure: CoherenceMeasure,
    name: str,
) -> SourceMap:
    """Return each source's mean `measure` in `band` (Hz), from the good ones of `rows`."""
    sums, _, problem = _at_sources(pairing, rows, forward, band, loading)
    if measure == "coherence":
        _warn_of_spread(pairing)
    what = f"{MEASURE_TITLES[measure]} with {pairing.reference_name}"
    title = ", ".join(filter(None, (what, f"{band[0]:g}–{band[1]:g} Hz", name)))
    notes = f"{problem.channels_note}, rank {problem.rank}", forward.model_note
    return SourceMap(forward.sources, sums.band_mean(measure), problem.titled(title), notes=notes)


def coherent_peaks(
    pairing: Pairing,
    rows: Array,
    forward: Forward,
    band: Span,
    loading: float | None,
    confidence: float,
) -> Table:
    """Return the peaks of `band_map` that pass the corrected level, with their phase and delay."""
    sums, worth, _ = _at_sources(pairing, rows, forward, band, loading)
    segments = pairing.segments
    _warn_of_spread(pairing)
    bins, coherency = band_bins(segments.frequencies, band), sums.coherency()
    level, corrected = (chance_level(confidence, worth, n) for n in (1, coherency.size))
    means, centres = sums.band_mean("coherence"), sums.centres(segments, bins)
    found = []
    for row in peak_rows(forward.sources, means, means.max() / 2, _PEAKS_APART, _MOST_PEAKS):
        top = np.abs(coherency[row]).argmax()
        if (peak := float(abs(coherency[row, top]) ** 2)) <= corrected:
            continue
        precision = worth, segments.smear, level, float(segments.frequencies[1])
        delay = fitted_delay(coherency[row], centres[row], *precision)
        phase = np.angle(coherency[row, top] ** 2, deg=True) / 2
        timing = np.array(delay[:2] if delay else [np.nan] * 2) * 1e3
        numbers = [*forward.positions[row] * 1e3, segments.frequencies[bins][top], phase, *timing]
        found.append((*np.round(numbers, 2).tolist(), round(peak, 4), round(corrected, 4)))
    if not found:
        warn(f"No source passes the corrected level of {corrected:.3g}. Use more data.")
    titles = "x_mm y_mm z_mm frequency_Hz phase_deg delay_ms delay_error_ms coherence level"
    return Table(tuple(titles.split()), tuple(found))


def _warn_of_spread(pairing: Pairing) -> None:
    sensors, reference = pairing.sensors, pairing.reference
    if sensors.kinds[reference] in BRAIN:
        warn(
            f"The reference {sensors.names[reference]} sees the same sources as other sensors do, "
            "so field spread alone gives coherence. Imaginary coherence and wPLI do not show it."
        )
    elif sensors.kinds[reference] in signal_kinds(sensors):
        warn(
            f"Estimated currents leak into each other, which alone gives coherence with "
            f"{sensors.names[reference]}. Imaginary coherence and wPLI do not show it."
        )


def _warn_of_no_lag(result: Coherence) -> None:
    place, bins = result.strongest(result.band), band_bins(result.frequencies, result.band)
    if result.values()[place, bins].max() <= result.corrected_level(result.band):
        return
    total, delay = (result.coherency[place, bins] ** 2).sum(), result.delay(place, result.band)
    if abs(np.angle(total)) < 2 * _NO_PHASE and not (delay and abs(delay.seconds) > _NO_DELAY):
        warn(
            f"{result.names[place]} follows {result.reference} with no lag, so field spread or a "
            "shared artefact can explain their coherence. See the imaginary coherence or wPLI."
        )
