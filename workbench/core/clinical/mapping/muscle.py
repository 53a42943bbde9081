"""What a muscle's signal gives a motor protocol: movement onsets, and the field that follows it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from workbench.core.clinical.mapping.evidence import Response
from workbench.core.data import Array, Evoked, Recording, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.spectra import band_bins, chance_level
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage, tracked
from workbench.core.filters.fir import true_runs
from workbench.core.spectral.coupling.coherence import Pairing
from workbench.core.spectral.spectra.segments import Segments

LONGEST_LAG = 0.2
_SMOOTHING, _REST, _BURST_OVER_REST = 0.02, 0.5, 3


def movement_onsets(recording: Recording, row: int) -> Array:
    """The samples at which bursts on channel `row` begin, each after 500 ms of rest."""
    blocks = tracked(recording.blocks())
    signal = np.concatenate([recording.read(*each, np.array([row]))[0] for each in blocks])
    sizes = np.abs(np.nan_to_num(np.diff(signal, prepend=signal[0])))  # Differences ignore drift.
    envelope = scipy.ndimage.uniform_filter1d(sizes, max(round(_SMOOTHING * recording.sfreq), 1))
    rest, burst = np.percentile(envelope, [30, 99])
    if burst <= _BURST_OVER_REST * rest:
        raise InputError(
            f"{recording.sensors.names[row]} shows no bursts that stand out from rest. Give the "
            "event that marks the movements, or another reference."
        )
    starts, stops = true_runs(envelope > max(rest + (burst - rest) / 5, 2 * rest)).T
    onsets = starts[starts - np.r_[0, stops[:-1]] >= _REST * recording.sfreq]
    return np.array(
        [at for at in onsets if envelope[at:][: round(_REST * recording.sfreq)].max() > burst / 2],
        int,
    )


@dataclass(frozen=True)
class Correlogram:
    """The band-limited covariance of each channel with a muscle's signal of unit variance, as a
    `response` over the lag: at negative times the cortex is ahead.

    `coherence` (channels, f) is at `frequencies` (f,), and `cross` (channels, f) is the
    correlogram's spectrum.
    """

    response: Response
    frequencies: Array
    coherence: Array
    cross: Array

    def lead(self, weights: Array) -> float:
        """How far (s) the source that `weights` (channels,) pick is ahead of the muscle.

        That is the peak of the envelope, which does not depend on the source's polarity.
        """
        lags = np.linspace(-LONGEST_LAG, LONGEST_LAG, 801)
        waves = np.exp(2j * np.pi * np.outer(self.frequencies, lags))
        return -float(lags[np.abs(weights @ self.cross @ waves).argmax()])


def correlogram(pairing: Pairing, bins: slice, name: str) -> Correlogram:
    """Segments take the place of trials. The data are read once, in bounded memory."""
    recording, hertz = pairing.segments.recording, pairing.segments.frequencies[bins]
    sensors, sfreq = recording.sensors, recording.sfreq
    rows, used = sensors.of_kind(*MEG), list[int]()
    sums = np.zeros((2, len(sensors), len(hertz)), complex)
    own, squares = np.zeros((2, len(sensors), len(hertz)))
    muscle, n = np.zeros(len(hertz)), 0
    for done, signals, reference in pairing.coefficients(rows, bins, used):
        progress(done)
        products = signals * reference.conj()
        for half in (0, 1):
            sums[half, rows] += products[:, (n + half) % 2 :: 2].sum(axis=1)
        own[rows] += (np.abs(signals) ** 2).sum(axis=1)
        squares[rows] += (np.abs(products) ** 2).sum(axis=1)
        muscle += (np.abs(reference) ** 2).sum(axis=0)
        n += len(reference)
    worth, total = pairing.checked_worth(used), sums.sum(axis=0)
    # With tapers of unit energy, a band's variance is 2 Σ|X|² / length.
    scale = 2 / pairing.segments.length
    scale /= np.sqrt(scale * muscle.sum() / n)
    reach = round(LONGEST_LAG * sfreq)
    waves = scale * np.exp(2j * np.pi * np.outer(hertz, np.arange(-reach, reach + 1) / sfreq))
    scatter = (squares / n - np.abs(total / n) ** 2).clip(0).sum(axis=1)
    error = scale * np.sqrt(scatter * pairing.segments.smear / 2 / (worth - 1))
    evoked = Evoked(
        name,
        sensors.after_projection(),
        (total / n @ waves).real,
        sfreq,
        -reach / sfreq,
        n,
        standard_error=np.repeat(error[:, None], 2 * reach + 1, axis=1),
        plus_minus=((sums[0] / (n - n // 2) - sums[1] / (n // 2)) / 2 @ waves).real,
    )

    def single(filters: Array, samples: Array) -> Array:
        parts = []
        for done, signals, reference in pairing.coefficients(rows, bins, []):
            progress(done)
            sources = np.tensordot(filters[:, rows], signals, 1) * reference.conj()
            parts.append(np.einsum("knf,fk->nk", sources, waves[:, samples]).real)
        return np.concatenate(parts)

    coherence = np.abs(total) ** 2 / np.where(own * muscle > 0, own * muscle, np.inf)
    return Correlogram(Response(evoked, single, worth), hertz, coherence, total / n)


def best_correlogram(
    segments: Segments,
    sensors: Sensors,
    row: int,
    band: tuple[float, float],
    rectify: str,
    confidence: float,
) -> tuple[Correlogram, dict[str, Any], bool]:
    """Return the correlogram with the muscle `row`, facts about its highest coherence in `band`
    (Hz), and whether that passes chance at this `confidence` (0 to 1).

    `rectify` is "yes", "no", or "auto" for whichever is the more coherent.
    """
    bins, ways = band_bins(segments.frequencies, band), []
    for way in [False, True] if rectify == "auto" else [rectify == "yes"]:
        with stage(0.2 + 0.4 * way, 0.6 + 0.4 * way):
            name = f"{'Rectified ' * way}{sensors.names[row]}"
            ways.append(correlogram(Pairing(segments, row, way), bins, name))
    best = max(ways, key=lambda each: each.coherence.max())
    channel, column = np.unravel_index(best.coherence.argmax(), best.coherence.shape)
    tests = len(ways) * len(sensors.of_kind(*MEG)) * len(best.frequencies)
    level = chance_level(confidence, best.response.worth, tests)
    known = {
        "Muscle": best.response.evoked.name,
        "Peak coherence": round(float(best.coherence.max()), 3),
        "Peak channel": sensors.names[channel],
        "Peak frequency (Hz)": round(float(best.frequencies[column]), 1),
        "Chance level": round(level, 3),
    }
    return best, known, bool(best.coherence.max() > level)
