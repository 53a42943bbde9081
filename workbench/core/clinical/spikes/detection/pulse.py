"""Heartbeats that pass for a deep dipole, told from spikes by their unceasing pulse."""

import numpy as np
import scipy

from workbench.core.clinical.spikes.detection.candidates import Candidate
from workbench.core.clinical.spikes.detection.pieces import Piece
from workbench.core.clinical.spikes.detection.scan import Scanner
from workbench.core.clinical.spikes.detection.sources import TrialSources
from workbench.core.data import Array
from workbench.core.data.geometry import unit

_INTERVALS = (0.33, 1.6)  # Any within these count, since a pulse may be irregular.
_OF_INTERVALS, _OF_THE_TIME = 0.75, 0.5
_ALIKE, _ROUGHLY_ALIKE = 0.7, 0.5
_FEWEST, _MOST_TRIED = 8, 60
_DEEP, _LOW = 0.6, -0.45  # A share of the lattice's radius, and the sine of a latitude.
_FAINT_BEAT, _REGULAR, _MOSTLY_REGULAR = 3.3, 0.12, 0.55


def steady_beats(
    found: list[Candidate], scanner: Scanner, sources: TrialSources, pieces: list[Piece]
) -> Array:
    """The times (s) at which a deep or low source of some of `found` keeps a pulse through most
    of the `pieces`, which are laid end to end.

    A pulse must be regular if it is faint, or if its source cannot be located.
    """
    best = np.zeros(0)
    if len(found) < _FEWEST:
        return best
    seconds = sum(each.own.sum() / each.rate for each in pieces)
    times, places = np.array([c.time for c in found]), sources.nodes[[c.node for c in found]]
    fields = unit(np.array([c.field for c in found]) @ scanner.white.T)
    remote = (np.linalg.norm(places, axis=1) < _DEEP) | (unit(places)[:, 2] < _LOW)
    seeds = fields[remote][:_MOST_TRIED]
    for group in seeds @ fields.T > _ALIKE if sources.are_dipoles else ():
        is_larger = group.sum() >= max(_FEWEST, len(best)) and remote[group].mean() >= 0.5
        best = times[group] if is_larger and _is_unceasing(times[group], seconds) else best
    if len(best) or not len(seeds):
        return best
    group = max(seeds @ fields.T > _ROUGHLY_ALIKE, key=np.count_nonzero)
    if group.sum() < _FEWEST or remote[group].mean() < 0.5:
        return best
    beats = _peaks_of(fields[group].mean(axis=0) @ scanner.white, scanner, pieces)
    if len(beats) < _FEWEST:
        return best
    # Spikes and noise peak between the beats, so each is compared with all that follow.
    follows = np.abs((beats - beats[:, None]) / np.median(np.diff(beats)) - 1) < _REGULAR
    paced = beats[follows.any(axis=0) | follows.any(axis=1)]
    is_regular = follows.any(axis=1).mean() > _MOSTLY_REGULAR
    return paced if is_regular and _is_unceasing(paced, seconds) else best


def _is_unceasing(times: Array, seconds: float) -> bool:
    intervals = np.diff(times)
    paced = (intervals > _INTERVALS[0]) & (intervals < _INTERVALS[1])
    return bool(paced.mean() > _OF_INTERVALS and intervals[paced].sum() > _OF_THE_TIME * seconds)


def _peaks_of(weights: Array, scanner: Scanner, pieces: list[Piece]) -> Array:
    """The times (s) at which the channels, summed with these `weights`, peak."""
    times = []
    for piece in (each for each in pieces if each.own.any()):
        trace = weights @ piece.sharpened(scanner.scale.width, 1)
        least = _FAINT_BEAT * 1.4826 * np.median(np.abs(trace[piece.sound]))
        peaks = scipy.signal.find_peaks(trace, least, distance=_INTERVALS[0] * piece.rate)[0]
        times.append(piece.start + peaks[piece.own[peaks]] / piece.rate)
    return np.concatenate(times)
