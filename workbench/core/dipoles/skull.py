"""The skull's conductivity, from a response that both MEG and EEG see.

MEG gives the place and the tangential moment of its source whatever the skull does. The strength
and the spread of its EEG then tell the skull.
"""

from dataclasses import replace

import numpy as np
import scipy

from workbench.core.data import Array, Dipoles, Evoked, SkullCalibration
from workbench.core.data.geometry import unit
from workbench.core.data.modalities import good_among, is_eeg
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.noise import ChosenNoise
from workbench.core.dipoles.uncertainty.electric import Distortion, head_kind
from workbench.core.errors import InputError
from workbench.core.feedback import progress
from workbench.core.forward.heads.model import HeadModel
from workbench.core.noise.whitening import FEWEST_QUIET

_LEAST_MEG_G, _LEAST_EEG_G, _WIDEST_REGION = 0.8, 0.7, 0.015
_LEAST_TANGENTIAL = 0.7
_PLAUSIBLE = (0.0005, 0.1)
_WIDEST_SPREAD = 0.4
_PEAKS, _NEAR_THE_PEAK = 5, 0.7
_NO_PRIOR, _LONGEST_STEP, _SETTLED, _MOST_ROUNDS = 3.0, 1.2, 0.01, 12
# Of the logarithm: what a value leaves open in another kind of head model than its own.
_IN_ANOTHER_HEAD = 0.35
_ADVICE = "Choose a strong response from one fissure, such as the median nerve's at 20 to 35 ms."


def calibrated(head: HeadModel, skull: SkullCalibration) -> HeadModel:
    """Return `head` with the skull's calibrated conductivity, and with its uncertainty."""
    spread = np.hypot(skull.spread, _IN_ANOTHER_HEAD * (skull.head != head_kind(head)))
    title = f"{head.title}, skull calibrated to {skull.conductivity:.2g} S/m"
    changed = head.with_skull_conductivity(skull.conductivity)
    return replace(changed, title=title, skull_spread=float(spread))


def skull_calibration(
    evoked: Evoked, rows: Array, head: HeadModel, noise: ChosenNoise, time: float | None
) -> SkullCalibration:
    """Return the conductivity at which the EEG among the channels `rows` agrees with their MEG.

    `time` (s) is that of the response; by default the strongest peak that one dipole explains.
    """
    sensors, rows = evoked.sensors, good_among(evoked.sensors, rows)
    if head.skull_conductivity is None:
        raise InputError(f"The head model ({head.title}) has no skull conductivity to calibrate.")

    def fitter(rows: Array, head: HeadModel, gain: float = 1.0) -> DipoleFitter:
        trials = evoked.trials * gain
        return DipoleFitter(sensors, rows, head, noise.covariance, trials, is_wary=True)

    magnetic = fitter(rows[~is_eeg(sensors, rows)], head)
    located = _response(magnetic, evoked, time)
    field, gain = _around_the_peak(fitter(rows, head), magnetic, evoked, located)
    when, conductivity = located.time, head.skull_conductivity
    tried = list[tuple[float, float]]()
    for done in range(_MOST_ROUNDS):
        progress(done / _MOST_ROUNDS)
        joint = fitter(rows, head.with_skull_conductivity(conductivity), gain)
        # The conductivity alone is to make up for the EEG's strength.
        error = joint.errors.distortion.error._replace(skull=_NO_PRIOR, gain=0.0)
        joint.errors.distortion = Distortion(joint.head, error)
        found = joint.errors.settled(
            joint.whiten(field, when), located.position, located.moment, True, True
        )
        assert found.amounts is not None
        tried.append((np.log(conductivity), _NO_PRIOR * found.amounts[0, 0]))
        step = _step(tried)
        if abs(step) < _SETTLED or not _PLAUSIBLE[0] <= conductivity <= _PLAUSIBLE[1]:
            break
        conductivity *= float(np.exp(step))
    patterns = joint.patterns(found.position, found.moment, found.amounts)
    modelled = np.linalg.norm(found.moment) * patterns
    of_meg, of_eeg = joint.agreement(field.T, modelled)["kind_goodness"][0].tolist()
    spread = _NO_PRIOR * float(np.sqrt(found.doubts[0, 0]))
    skull = SkullCalibration(
        conductivity, spread, head_kind(head), float(when[0]), (of_meg, of_eeg)
    )
    radial = unit(found.position - head.conductor.origin)[0] @ unit(found.moment)[0]
    _check(skull, float(np.sqrt(1 - radial**2)))
    return skull


def _step(tried: list[tuple[float, float]]) -> float:
    """The secant's, from the logarithms that were tried and the changes that each called for."""
    (here, wanted), slope = tried[-1], 1.0
    if len(tried) > 1:
        slope = float(np.clip((tried[-2][1] - wanted) / (here - tried[-2][0]), 0.5, 3))
    return float(np.clip(wanted / slope, -_LONGEST_STEP, _LONGEST_STEP))


def _response(magnetic: DipoleFitter, evoked: Evoked, time: float | None) -> Dipoles:
    """The MEG's dipole, if it is one that can calibrate."""
    if time is None:
        power = (magnetic.whiten(evoked.data, evoked.times) ** 2).sum(axis=1) * (evoked.times > 0)
        peaks = scipy.signal.find_peaks(power, distance=max(0.01 * evoked.sfreq, 1))[0]
        samples = peaks[np.argsort(-power[peaks])[:_PEAKS]] if len(peaks) else [power.argmax()]
    else:
        samples = [evoked.sample_at(time)]
    dipoles = magnetic.fit(evoked.data[:, samples], evoked.times[samples])
    best = dipoles.pick([int(np.argmax((dipoles.g >= _LEAST_MEG_G) & _is_sharp(dipoles)))])
    start = f"The MEG at {best.time[0] * 1e3:z.0f} ms cannot calibrate the skull:"
    if best.g[0] < _LEAST_MEG_G:
        raise InputError(
            f"{start} one dipole explains only {max(best.g[0], 0):.0%} of it, so it is weak, "
            f"radial or of several sources. {_ADVICE}"
        )
    if not _is_sharp(best)[0]:
        raise InputError(
            f"{start} it places the source only within {best.reach[0] * 1e3:.0f} mm. {_ADVICE}"
        )
    return best


def _is_sharp(dipoles: Dipoles) -> Array:
    return dipoles.reach <= _WIDEST_REGION


def _around_the_peak(
    joint: DipoleFitter, magnetic: DipoleFitter, evoked: Evoked, dipole: Dipoles
) -> tuple[Array, float]:
    """The mean (all channels, 1) of the samples that hold most of the dipole's strength, and by
    what factor that has less noise power than one sample, as the baseline shows."""
    at, pattern = (
        evoked.sample_at(dipole.time[0]),
        dipole.moment[0] @ magnetic.field.lead(dipole.position)[0],
    )
    wave = magnetic.whiten(evoked.data, evoked.times) @ pattern
    strong = (wave >= _NEAR_THE_PEAK * wave[at]) & (wave <= wave[at] / _NEAR_THE_PEAK)
    runs = np.cumsum(~strong)
    samples = np.flatnonzero(strong & (runs == runs[at]))
    weights = wave[samples] / wave[samples].sum()
    quiet, gain = joint.whiten(evoked.data, evoked.times)[evoked.times < 0], 1.0
    if len(quiet) >= max(FEWEST_QUIET, 3 * len(samples)) and quiet.any():
        smooth = scipy.signal.convolve(quiet, weights[:, None], "valid")
        gain = float(np.clip((quiet**2).mean() / (smooth**2).mean(), 1, len(samples)))
    return evoked.data[:, samples] @ weights[:, None], gain


def _check(skull: SkullCalibration, tangential: float) -> None:
    start = f"The response at {skull.time * 1e3:z.0f} ms cannot calibrate the skull:"
    if skull.goodness[1] < _LEAST_EEG_G:
        raise InputError(
            f"{start} the MEG's source explains only {max(skull.goodness[1], 0):.0%} of the EEG. "
            "That is too weak, holds another source, or has misplaced electrodes. "
            "Look at its voltage map, or choose another time."
        )
    if tangential < _LEAST_TANGENTIAL:
        raise InputError(f"{start} it is mostly radial, so MEG misses its strength. {_ADVICE}")
    if not _PLAUSIBLE[0] <= skull.conductivity <= _PLAUSIBLE[1]:
        raise InputError(
            f"{start} its EEG is {'weaker' if skull.conductivity < _PLAUSIBLE[0] else 'stronger'} "
            "than any skull explains. Check the EEG's unit, its filters and the electrodes."
        )
    if skull.spread > _WIDEST_SPREAD:
        low, high = skull.limits
        raise InputError(
            f"{start} it leaves {low:.2g} to {high:.2g} S/m open, which is little less than skulls "
            "differ by. Average more trials, or coregister the patient's MRI."
        )
