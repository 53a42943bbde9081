"""Whether a dipole stands for a response: its size against the trials' scatter, and its repeat."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.data import Array, Covariance, Dipoles, Evoked, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import placed
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.forward.conductor import head_coils

SIGNS = {"left": -1, "right": 1}
"""Of x in the head frame."""
LATERAL = 0.015
"""A hemisphere's dipole lies this far (m) to its side. One that is fitted to the other's source
falls near the midline."""
DEEPEST = 0.03
"""Nearer (m) to the head model's centre, the weakest field makes a huge moment."""
# The inner extremum of a hand area's field lies over the midline.
_OVERLAP = 0.015
_MIDLINE = 0.004


class Response(NamedTuple):
    """An average that is `worth` so many independent trials, with its plus-minus mean and standard
    error.

    `single(filters, samples)` gives (trials, k): each trial at the `samples` (k,), through the
    `filters` (k, all channels).
    """

    evoked: Evoked
    single: Callable[[Array, Array], Array]
    worth: float

    @classmethod
    def of(cls, evoked: Evoked) -> "Response":
        def single(filters: Array, samples: Array) -> Array:
            assert evoked.epochs
            rows = np.flatnonzero(filters.any(axis=0))
            trials = evoked.epochs.each(evoked.epochs.accepted, rows)
            return np.array([np.vecdot(filters[:, rows], each[:, samples].T) for each in trials])

        return cls(evoked, single, evoked.trials)

    def noise(self) -> Covariance:
        """Each channel's squared standard error, averaged over the window."""
        sensors, error = self.evoked.sensors, self.evoked.standard_error
        assert error is not None
        rows = sensors.of_kind(*MEG, with_bads=True)
        variances = (error[rows] ** 2).mean(axis=1)
        return Covariance(sensors.names_of(rows), variances, None, round(self.worth))

    def strengths(self, dipoles: Dipoles, fitter: DipoleFitter) -> Array:
        """The moment (trials, n) of each dipole in each trial, at its time, in A·m."""
        samples = np.array([self.evoked.sample_at(time) for time in dipoles.time])
        return self.single(moment_filters(dipoles, fitter), samples)

    def courses(self, filters: Array, samples: slice) -> Array:
        """Each trial through the `filters` (k, all channels): (trials, k, samples)."""
        epochs, rows = self.evoked.epochs, np.flatnonzero(filters.any(axis=0))
        assert epochs
        trials = epochs.each(epochs.accepted, rows)
        return np.array([filters[:, rows] @ each[:, samples] for each in trials])

    def snr(self, strengths: Array) -> Array:
        """Each mean moment (n,) over its standard error. Unlike a sum over the channels' own
        noise, this counts the background that neighbouring channels share."""
        error = strengths.std(axis=0, ddof=1) / np.sqrt(self.worth)
        return strengths.mean(axis=0) / np.maximum(error, 1e-18)

    def needed(self, least_snr: float) -> float:
        """Student's t that is as rare as `least_snr` is with the noise known: few trials need
        more."""
        chance = max(scipy.special.ndtr(-least_snr), 1e-300)
        return max(float(-scipy.special.stdtrit(self.worth - 1, chance)), least_snr)


def halves_of(evoked: Evoked) -> Array:
    """The means (2, channels, samples) of the odd and of the even trials."""
    assert evoked.plus_minus is not None
    n = round(evoked.trials)
    shares = np.array([n // 2, n // 2 - n]) * 2 / n
    return evoked.data + shares[:, None, None] * evoked.plus_minus


def without_other(evoked: Evoked, own: Dipoles, other: Dipoles, whole: DipoleFitter) -> Evoked:
    """The average less the field of the dipole `other`, whose waveform is fitted together with
    that of `own` on the channels of `whole`."""
    assert own.patterns is not None and other.patterns is not None
    patterns = np.vstack([own.patterns, other.patterns])
    unmixing = np.linalg.pinv(whole.whitener(patterns[:, whole.rows]))
    course = whole.whiten(evoked.data, evoked.times) @ unmixing[:, 1]
    return replace(evoked, data=evoked.data - np.outer(patterns[1], course))


def moment_filters(dipoles: Dipoles, fitter: DipoleFitter) -> Array:
    """The weights (n, all channels) that give each dipole's least-squares moment."""
    assert dipoles.patterns is not None
    white = dipoles.patterns[:, fitter.rows] @ fitter.whitener.matrix.T
    filters = np.zeros(dipoles.patterns.shape)
    filters[:, fitter.rows] = white @ fitter.whitener.matrix / np.vecdot(white, white)[:, None]
    return filters


def hemisphere_rows(sensors: Sensors, hemisphere: str) -> Array:
    """The MEG channels over the left or the right half of the head."""
    rows = np.intersect1d(placed(sensors), sensors.of_kind(*MEG))
    return rows[SIGNS[hemisphere] * head_coils(sensors, rows).centres[:, 0] > -_OVERLAP]


def hemisphere_of(position: Array) -> str:
    """Empty within 4 mm of the midline, where a fit cannot tell."""
    return "" if abs(position[0]) < _MIDLINE else "left" if position[0] < 0 else "right"


def is_lateral(dipoles: Dipoles, hemisphere: str) -> Array:
    """Whether each dipole (n,) lies well within the left or the right hemisphere."""
    return SIGNS[hemisphere] * dipoles.position[:, 0] >= LATERAL


def peak_sample(evoked: Evoked, fitter: DipoleFitter, search: slice) -> tuple[int, bool]:
    """The highest crest of the whitened field's power within `search`, and True; without any, its
    strongest sample and False. So the flank of a later, larger wave does not hide a small one."""
    power = (fitter.whiten(evoked.data, evoked.times) ** 2).sum(axis=1)
    crests, shapes = scipy.signal.find_peaks(power, prominence=0)
    floor = np.median(power)
    # A ripple of noise on a flank is no crest.
    real = shapes["prominences"] >= 0.1 * (power[crests] - floor)
    real &= power[crests] - floor >= 0.02 * (power[search].max() - floor)
    crests = crests[real & (crests >= search.start) & (crests < search.stop)]
    if len(crests):
        return int(crests[power[crests].argmax()]), True
    return search.start + int(power[search].argmax()), False


def repeatability(
    response: Response, dipole: Dipoles, fitter: DipoleFitter, search: slice
) -> tuple[float, float]:
    """The correlation of the odd and the even trials' whitened fields, over the samples of `search`
    at which the dipole has half its strength or more; and the distance (m) of their dipoles."""
    evoked, halves = response.evoked, halves_of(response.evoked)
    sample, rows = evoked.sample_at(dipole.time[0]), fitter.rows
    course = moment_filters(dipole, fitter)[0, rows] @ evoked.data[rows]
    strong = search.start + np.flatnonzero(course[search] >= course[sample] / 2)
    odd, even = (fitter.whiten(half[:, strong], evoked.times[strong]).ravel() for half in halves)
    apart = np.diff(fitter.locate(fitter.whiten(halves[:, :, sample].T, np.zeros(2)))[0], axis=0)
    return float(odd @ even / np.sqrt((odd @ odd) * (even @ even))), float(np.linalg.norm(apart))
