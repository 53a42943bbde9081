"""The coils' sinusoids: whether they are there, and their amplitudes by a linear model."""

from collections.abc import Iterator, Sequence

import numpy as np

from workbench.core.data import Array, Recording
from workbench.core.data.kinds import MEG
from workbench.core.errors import InputError
from workbench.core.noise.subspaces import FIXED_NOISE

_EXCERPTS = 5
_LEAST_PEAK = 30.0  # In power, over the spectrum around it.
_DEEPEST_DIP = 0.2  # Likewise.
_NOISY = 3.0  # In amplitude, over the median channel of the type.
_SHORTEST_WINDOW, _LONGEST_WINDOW = 0.2, 1.0


def coil_frequencies(recording: Recording) -> Array:
    """The frequencies (Hz) of all coils, or the reason why none can be in the samples."""
    coils = recording.sensors.head_coils
    if coils is None:
        raise InputError(
            "The recording names no frequencies of head-position coils. Use a Neuromag or MEGIN "
            "recording made with continuous head position (cHPI) switched on."
        )
    if min(coils.frequencies) >= recording.sfreq / 2:
        raise InputError(
            f"The coils' signals, from {min(coils.frequencies):g} Hz up, cannot be in samples "
            f"taken at {recording.sfreq:g} Hz. Use the recording as it was before resampling."
        )
    return np.array(coils.frequencies)


def window_and_harmonics(
    recording: Recording, frequencies: Array, seconds: float | None, beats: float
) -> tuple[int, Array]:
    """An even number of samples: `seconds`, or enough for `beats` of the nearest two coils.

    Also the mains harmonics (Hz) to fit beside the coils, so that they do not leak into them:
    all but those that such a window cannot tell from a coil.
    """
    spacing = np.diff(np.unique([0, *frequencies])).min()
    if seconds is None:
        seconds = float(np.clip(beats / spacing, _SHORTEST_WINDOW, _LONGEST_WINDOW))
    elif seconds < (least := 0.6 * beats / spacing):
        raise InputError(
            f"A window of {seconds * 1e3:g} ms cannot tell apart coils that differ by "
            f"{spacing:.3g} Hz. Use at least {np.ceil(least * 1e3):.0f} ms."
        )
    mains, harmonics = recording.sensors.mains, np.zeros(0)
    if mains:
        highest = min(recording.sfreq / 2 - 1, frequencies.max() + 2 * mains)
        harmonics = np.arange(mains, highest, mains)
    apart = np.abs(harmonics[:, None] - frequencies).min(axis=1)
    return 2 * round(seconds * recording.sfreq / 2), harmonics[apart * seconds >= beats / 5]


def linear_model(
    length: int, sfreq: float, frequencies: Array, harmonics: Array, slopes: bool = False
) -> tuple[Array, Array]:
    """The coils' waves (k, length), and the matrix (length, k) that gives their amplitudes.

    A cosine and a sine for each coil, and with `slopes` the same again times a ramp. The mains and
    a parabola are fitted along. The weights taper, so that what is not modelled leaks little.
    """
    ramp = (2 * np.arange(length) + 1) / length - 1

    def waves(hertz: Array) -> Array:
        phases = np.pi * length / sfreq * hertz[:, None] * ramp
        return np.stack([np.cos(phases), np.sin(phases)], axis=1).reshape(-1, length)

    coils = waves(frequencies)
    if slopes:
        coils = np.vstack([coils, coils * ramp])
    model = np.vstack([coils, waves(harmonics), ramp ** np.arange(3)[:, None]])
    taper = np.sqrt(np.cos(np.pi / 2 * ramp))
    return coils, np.linalg.pinv(model * taper, 1e-6)[:, : len(coils)] * taper[:, None]


def field_patterns(amplitudes: Array) -> tuple[Array, Array]:
    """Each coil's field (..., channels) from its cosine and sine amplitudes (..., 2, channels).

    A coil has one phase in all channels. The second result (...) is the power at that phase over
    the power across it, which is near 1 for noise.
    """
    powers, phases = np.linalg.eigh(amplitudes @ amplitudes.swapaxes(-1, -2))
    across = np.maximum(powers[..., 0], 1e-12 * powers[..., 1]) + np.finfo(float).tiny
    return (phases[..., None, :, 1] @ amplitudes)[..., 0, :], powers[..., 1] / across


def _spectra(recording: Recording, rows: Array) -> Iterator[tuple[Array, Array]]:
    """Frequencies and powers (rows, frequencies) of a few seconds spread over the recording."""
    length = min(round(recording.sfreq), recording.n_samples)
    hertz = np.fft.rfftfreq(length, 1 / recording.sfreq)
    for start in np.unique(np.linspace(0, recording.n_samples - length, _EXCERPTS).astype(int)):
        data = recording.source.read(start, start + length, rows)
        if np.isfinite(data).all(axis=1).any():
            yield hertz, np.abs(np.fft.rfft((data - data[:, :1]) * np.hanning(length))) ** 2


def _usual_noise(recording: Recording, rows: Array) -> Array:
    return np.array([FIXED_NOISE[recording.sensors.kinds[row]] for row in rows])


def has_head_coils(recording: Recording) -> bool:
    """Return whether the samples hold continuous signals of head-position coils.

    This reads five seconds of the recording.
    """
    coils, rows = recording.sensors.head_coils, recording.sensors.of_kind(*MEG)
    if coils is None or not len(rows):
        return False
    sampled = [each for each in coils.frequencies if each < recording.sfreq / 2]
    noise = _usual_noise(recording, rows)[:, None]
    for hertz, powers in _spectra(recording, rows) if sampled else ():
        # A coil is strong only in the channels near it.
        power = np.percentile(np.nan_to_num(powers) / noise**2, 90, axis=0)
        peaks = sum(_is_peak(power, np.abs(hertz - each)) for each in sampled)
        if peaks >= min(2, len(sampled)):
            return True
    return False


def lacks_coil_bands(recording: Recording) -> bool:
    """Whether even the noise is missing at the coils' frequencies, as after their removal."""
    coils, rows = recording.sensors.head_coils, recording.sensors.of_kind(*MEG)
    sampled = [each for each in coils.frequencies if each < recording.sfreq / 2] if coils else []
    spectra = list(_spectra(recording, rows)) if len(sampled) > 1 and len(rows) else []
    if not spectra:
        return False
    scaled = (
        np.nan_to_num([powers for _, powers in spectra])
        / _usual_noise(recording, rows)[:, None] ** 2
    )
    power = np.percentile(scaled, 25, axis=(0, 1))
    dips = [
        power[distance.argmin()] < _DEEPEST_DIP * np.median(power[distance <= distance.min() + 20])
        for distance in np.abs(spectra[0][0] - np.array(sampled)[:, None])
    ]
    return bool(sum(dips) > len(dips) / 2)  # Near a harmonic of the mains the dip is shallow.


def _is_peak(power: Array, distance: Array) -> bool:
    around = power[distance <= max(20, distance.min())]
    return bool(power[distance.argmin()] > _LEAST_PEAK * np.percentile(around, 25))


def channel_weights(recording: Recording, frequencies: Sequence[float]) -> tuple[Array, Array]:
    """The MEG rows that work, and one over their noise. Unusually noisy channels count less."""
    rows = recording.sensors.of_kind(*MEG)
    floors = [
        np.percentile(powers[:, hertz >= min(min(frequencies) - 20, hertz[-1])], 25, axis=1)
        for hertz, powers in _spectra(recording, rows)
    ]
    if not floors:
        return rows, 1 / _usual_noise(recording, rows)
    level = np.sqrt(np.ma.median(np.ma.masked_invalid(floors), axis=0).filled(0))
    rows, level = rows[level > 0], level[level > 0]
    noise = _usual_noise(recording, rows)
    excess = np.ones(len(rows))
    for usual in np.unique(noise):
        alike = noise == usual
        excess[alike] = np.maximum(level[alike] / (_NOISY * np.median(level[alike])), 1)
    return rows, 1 / (noise * excess)
