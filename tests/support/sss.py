"""Simulated interference, and the measure by which SSS programs are compared."""

import mne
import numpy as np

from tests.support import oracle, simulate
from workbench import api
from workbench.core.data import Evoked

ORIGIN = (0, 0, 40)
FAR, DENTAL = np.array([1.5, 2.0, -1.0]), np.array([0.03, 0.085, -0.05])


def ratio(ours, reference):
    """The median over channels of ‖reference‖ / ‖difference‖."""
    return np.median(np.linalg.norm(reference, axis=1) / np.linalg.norm(ours - reference, axis=1))


def meg(recording):
    return recording.read(channels=recording.sensors.of_kind("mag", "grad", with_bads=True))


def interference(info, place, peak):
    """The field (306, 1) of a small current loop at `place`, with a peak (T) on magnetometers."""
    lead = oracle.lead_field(info, place[None] + [0.002, 0.001, 0.0], origin=place)[0]
    pattern = lead.T @ np.array([[0.2], [-0.5], [1.0]])
    return pattern * peak / np.abs(pattern[mne.pick_types(info, "mag")]).max()


def brain(info):
    return simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None])


def noise(samples, seed=0):
    values = np.random.default_rng(seed).standard_normal((306, samples))
    return values * simulate.fixed_deviations(simulate.helmet_info())


def recording(info, samples):
    return simulate.recording_of(mne.io.RawArray(samples, info, verbose="error"))


def share_of(samples, waveform):
    """The field pattern (channels,) that goes with `waveform`."""
    return samples @ waveform / (waveform @ waveform)


def dipole_error(cleaned, waveform):
    """How far (mm) from `simulate.SOURCE` the pattern of `waveform` is located."""
    pattern = share_of(cleaned.read(), waveform)
    evoked = Evoked("a", cleaned.sensors, np.tile(pattern[:, None], 3), cleaned.sfreq, 0.0, 1)
    dipole = api.fit_dipole(evoked, 0, sphere=ORIGIN)
    return 1e3 * np.linalg.norm(dipole.position[0] - simulate.SOURCE)
