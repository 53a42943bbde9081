"""The linear model of one window: tags, and nuisance terms (Parkkonen 2009, eqs. 2.3 to 2.7)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench import api

_MAINS_HARMONICS = 3
# How much more noise an amplitude has than that of a lone sinusoid.
_DOUBTFUL, _HOPELESS = 2.0, 10.0
# In units of the resolution, which is one cycle per window.
_SAME, _CLEAR = 0.5, 0.9


@dataclass(frozen=True)
class Model:
    """`weights` (3, tags, samples) take a window to complex amplitudes at its first sample.

    The first of the three is at the tag. The others are at free frequencies beside it, scaled so
    that white noise gives all three the same power.
    """

    tags: api.Array
    nuisance: tuple[float, ...]
    weights: api.Array

    @property
    def length(self) -> int:
        return int(self.weights.shape[2])


def hertz(frequency: float) -> str:
    return f"{frequency:g} Hz"


def model_of(
    recording: api.Recording,
    tags: Sequence[float],
    length: float,
    nuisance: Sequence[float],
    harmonics: int,
    trend: int,
) -> Model:
    """For windows of `length` (s), with a polynomial of degree `trend`; frequencies in Hz."""
    sfreq, count = recording.sfreq, round(length * recording.sfreq)
    _check(recording, tags, nuisance, count)
    resolution, modelled = sfreq / count, [*tags, *nuisance]
    mains = recording.sensors.mains
    lines = [mains * k for k in range(1, _MAINS_HARMONICS + 1)] if mains else []
    overtones = [tag * k for k in range(2, harmonics + 1) for tag in tags]
    for frequency in (*lines, *overtones):
        nearest = min(modelled, key=lambda each: abs(each - frequency))
        if abs(nearest - frequency) >= _SAME * resolution:
            modelled += [frequency] * (frequency < (sfreq - resolution) / 2)
        elif nearest in tags:
            cause = "the mains" if frequency in lines else "a tag's harmonic"
            api.warn(
                f"The tag at {hertz(nearest)} cannot be told from {cause} at {hertz(frequency)}, "
                "so its amplitude holds both."
            )
    if 2 * len(modelled) + trend + 3 >= count:
        raise api.InputError(
            f"A window of {count} samples is too short for {len(modelled)} frequencies. "
            "Raise length."
        )
    own = _weights(modelled, count, sfreq, trend)[: len(tags)]
    _check_separation(tags, own)
    weights = np.array([own, own, own])
    for place, tag in enumerate(tags):
        for side, free in enumerate(_neighbours(tag, modelled, resolution, sfreq), 1):
            probe = _weights([free, *modelled], count, sfreq, trend)[0]
            weights[side, place] = probe * np.linalg.norm(own[place]) / np.linalg.norm(probe)
    return Model(np.array(tags, float), tuple(modelled[len(tags) :]), weights)


def _weights(frequencies: Sequence[float], count: int, sfreq: float, trend: int) -> api.Array:
    """(frequencies, count): each gives a·exp(iφ) of a·cos(2πft + φ), and 0 of the other terms."""
    angles = 2 * np.pi * np.outer(np.arange(count) / sfreq, frequencies)
    slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), trend)
    # With no cut-off, terms that cannot be told apart show as huge weights, which are refused.
    inverse = np.linalg.pinv(np.hstack([np.cos(angles), np.sin(angles), slow]), 0)
    cosines, sines = np.split(inverse[: 2 * len(frequencies)], 2)
    return cosines - 1j * sines


def _neighbours(
    tag: float, modelled: Sequence[float], resolution: float, sfreq: float
) -> tuple[float, float]:
    """The nearest free frequency on each side, or twice the one that there is."""
    found, distances = [], resolution * np.arange(1, 20, 0.25)
    taken = np.array([resolution / 2, *modelled, sfreq / 2])
    for side in (tag - distances, tag + distances):
        clear = np.abs(side[:, None] - taken).min(axis=1) >= _CLEAR * resolution
        found += side[clear & (side > 0) & (side < sfreq / 2)][:1].tolist()
    if not found:
        raise api.InputError(
            f"No frequency near {hertz(tag)} is free to measure the noise at. Raise length."
        )
    return found[0], found[-1]


def _check(
    recording: api.Recording, tags: Sequence[float], nuisance: Sequence[float], count: int
) -> None:
    if not tags:
        raise api.InputError("Give the frequencies of the tags, such as 12 15.")
    given, sfreq = [*tags, *nuisance], recording.sfreq
    for frequency in given:
        if not 0 < frequency < sfreq / 2:
            raise api.InputError(
                f"{hertz(frequency)} is not in a recording sampled at {hertz(sfreq)}. Give "
                f"frequencies above 0 and below {hertz(sfreq / 2)}."
            )
        if given.count(frequency) > 1:
            raise api.InputError(f"{hertz(frequency)} is given twice. Give it once.")
    if count > recording.n_samples:
        raise api.InputError(
            f"The windows are longer than the recording, {recording.duration * 1e3:.0f} ms. "
            "Lower length."
        )
    if count < round(sfreq / min(tags)):
        raise api.InputError(
            f"A window holds less than one cycle of {hertz(min(tags))}. Raise length to "
            f"{1e3 / min(tags):.0f} ms or more."
        )
    low, high = recording.sensors.band or (0, np.inf)
    for tag in tags:
        if not low <= tag <= high:
            api.warn(
                f"The tag at {hertz(tag)} is outside the pass band, {low:g} to {hertz(high)}, so "
                "its amplitude is too small. Widen the filter."
            )


def _check_separation(tags: Sequence[float], weights: api.Array) -> None:
    inflation = np.linalg.norm(weights, axis=1) * np.sqrt(weights.shape[1]) / 2
    for tag, factor in zip(tags, inflation, strict=True):
        if not factor < _HOPELESS:
            raise api.InputError(
                f"In windows this short, {hertz(tag)} cannot be told from the model's other "
                "terms. Raise length, or leave out a frequency near it."
            )
        if factor > _DOUBTFUL:
            api.warn(
                f"{hertz(tag)} is so like the model's other terms that its noise is {factor:.1f} "
                "times larger. Raise length."
            )
