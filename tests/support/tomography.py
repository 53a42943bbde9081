"""Dipoles between the nodes of a lattice, for tomography. Fields come from mne's forward model."""

from functools import cache

import mne
import numpy as np

from tests.support import oracle, simulate
from tests.support.minimum_current import ball_forward
from tests.support.sources import helmet
from workbench import api


def lattice(spacing=0.01):
    """Its MRI frame is turned against the head frame, and it reaches to the sphere's centre."""
    return ball_forward(spacing, 0.001)


def snapshots(fields, snr=3.0, seed=0):
    """An average with one of `fields` (306, n) at each sample, scaled to `snr` in fixed noise."""
    info, sensors, _ = helmet()
    deviations = simulate.fixed_deviations(info)
    white = fields / deviations
    white *= snr / np.sqrt((white**2).mean(axis=0))
    white += np.random.default_rng(seed).standard_normal(white.shape)
    return api.Evoked("simulated", sensors, white * deviations, 500.0, 0.0, 1)


def points(radius, count):
    """Positions (count, 1, 3) at `radius` from the sphere's centre, and their fields."""
    positions, moments = simulate.random_dipoles(count, 11, radius, radius)
    return positions[:, None], simulate.fields(helmet()[0], positions, moments)


def pairs(distance, count, parallel, radius=0.065):
    """Positions (count, 2, 3) `distance` apart, and the fields of equal tangential dipoles."""
    middle, moments = simulate.random_dipoles(count, 12, radius, radius)
    radial, across = (middle - oracle.ORIGIN) / radius, moments / 50e-9
    along, angle = np.cross(radial, across), np.arcsin(distance / 2 / radius)
    ends = [np.cos(angle) * radial + side * np.sin(angle) * along for side in (-1, 1)]
    directions = across, across if parallel else np.cross(ends[1], across)
    positions = oracle.ORIGIN + radius * np.array(ends)
    fields = [
        simulate.fields(helmet()[0], *each) for each in zip(positions, directions, strict=True)
    ]
    return positions.transpose(1, 0, 2), sum(fields)


def scores(estimate, forward, truth):
    """Means in mm over the samples, with `truth` (samples, dipoles, 3) in the head frame.

    The error is from each dipole to the strongest node among those that are nearest to it. The
    spread is the distance of the current from the nearest dipole, weighted by its size.
    """
    errors, spreads = [], []
    for values, places in zip(estimate.read().T, truth, strict=True):
        distances = np.linalg.norm(forward.positions - places[:, None], axis=2) * 1e3
        for number, each in enumerate(distances):
            own = distances.argmin(axis=0) == number
            errors.append(each[own][values[own].argmax()])
        spreads.append(np.average(distances.min(axis=0), weights=values))
    return np.mean(errors), np.mean(spreads)


@cache
def trials():
    """A recording of 6 trials of `simulate.SOURCE`, and their peak moments in nAm at 100 ms."""
    info, sizes = simulate.helmet_info(STI101="stim"), np.array([60, 20, -30, 80, 40, 50])
    samples = np.zeros((307, 1400))
    samples[:306] = np.random.default_rng(2).standard_normal((306, 1400))
    samples[:306] *= simulate.fixed_deviations(helmet()[0])
    samples[:306] += 3e-12  # An offset, which the baseline must remove from each trial.
    direction = simulate.MOMENT / np.linalg.norm(simulate.MOMENT)
    field = simulate.fields(helmet()[0], simulate.SOURCE[None], direction[None])
    for onset, size in zip(range(150, 1300, 200), sizes, strict=True):
        samples[306, onset : onset + 5] = 1
        samples[:306, onset : onset + 101] += size * 1e-9 * field * np.hanning(101)
    return simulate.recording_of(mne.io.RawArray(samples, info, verbose="error")), sizes
