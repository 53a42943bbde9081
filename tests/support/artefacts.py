"""A simulated recording with heartbeats and blinks, whose fields come from mne's forward model."""

from functools import cache

import mne
import numpy as np

from tests.support import simulate

SFREQ, COUNT = 200.0, 8000
BEATS = np.cumsum(np.random.default_rng(3).integers(150, 185, 46))
BLINKS = np.array([500, 1310, 2050, 2900, 3333, 4480, 5200, 6100, 6900, 7500])
QRS = ((-0.16, 0.02, 0.1), (-0.02, 0.007, -0.15), (0, 0.009, 1), (0.025, 0.008, -0.25))
T_WAVE, BLINK = ((0.25, 0.04, 0.3),), ((0, 0.06, 1),)


def train(samples, waves, count=COUNT, sfreq=SFREQ):
    """Gaussian `waves` (latency and width in s, height) at each of the `samples`."""
    lags = (np.arange(count) - np.array(samples)[:, None]) / sfreq
    return sum(high * np.exp(-(((lags - at) / wide) ** 2) / 2) for at, wide, high in waves).sum(0)


@cache
def patterns():
    """The fields (306,) of the heart, of the eyes and of a brain source, and (306, 60) of more."""
    info = simulate.helmet_info()
    places = [(-0.05, 0.02, -0.22), (-0.03, 0.085, 0.0), (0.03, 0.085, 0.0)]
    moments = [(1, 0.5, 0.3), (0.2, 0, 1), (-0.2, 0, 1)]
    body = mne.setup_volume_source_space(
        pos={"rr": np.array(places), "nn": np.tile([0.0, 0, 1], (3, 1))}, verbose="error"
    )
    lead = []
    for place, moment in enumerate(moments):
        # Each organ lies in a small conductor of its own, which leaves the sensors outside.
        centre = np.array(places[place]) + ((0, 0, -0.05) if place == 0 else (0, -0.02, 0))
        sphere = mne.make_sphere_model(centre, None, verbose="error")
        gain = mne.make_forward_solution(info, None, body, sphere, eeg=False, verbose="error")
        lead.append(gain["sol"]["data"][:, 3 * place : 3 * place + 3] @ moment)
    mags = np.array(info.get_channel_types()) == "mag"
    heart, eyes = (each / np.abs(each[mags]).max() for each in (lead[0], lead[1] + lead[2]))
    source = simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None])[:, 0]
    brain = simulate.fields(info, *simulate.random_dipoles(60, 5, 0.04, 0.07))
    return 1e-12 * heart, 2e-12 * eyes, source, brain


def dirty_raw(heart=1.0, eyes=1.0, seed=0, electrodes=True):
    """40 s of ongoing brain activity and sensor noise, with the artefacts at these strengths."""
    info, random = simulate.helmet_info(SFREQ, ECG="ecg", EOG="eog"), np.random.default_rng(seed)
    of_heart, of_eyes, _, brain = patterns()
    gain = 1 / (4 + np.fft.rfftfreq(COUNT, 1 / SFREQ))
    ongoing = np.fft.irfft(gain * np.fft.rfft(random.standard_normal((60, COUNT))))
    beats, blinks = heart * train(BEATS, QRS + T_WAVE), eyes * train(BLINKS, BLINK)
    samples = random.standard_normal((308, COUNT))
    samples *= np.vstack([5 * simulate.fixed_deviations(simulate.helmet_info()), [[2e-5], [8e-6]]])
    samples[:306] += 0.1 * brain @ ongoing / ongoing.std()
    samples[:306] += np.outer(of_heart, beats) + np.outer(of_eyes, blinks)
    samples[306:] += [1e-3 * beats, 2e-4 * blinks]
    raw = mne.io.RawArray(samples, info, first_samp=777, verbose="error")
    return raw if electrodes else raw.pick("meg")
