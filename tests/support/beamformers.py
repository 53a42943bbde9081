"""Trials of known sources over brain noise, and mne's beamformers on them."""

from dataclasses import replace
from functools import cache

import mne
import numpy as np
from mne.beamformer import apply_dics_csd, apply_lcmv, make_dics, make_lcmv

from tests.support import coupling, imaging, simulate
from workbench import api

TIMES, WINDOW = coupling.TIMES, coupling.WINDOW
TAPERS = {"method": "multitaper", "bandwidth": 8}


def response(times):
    return 40e-9 * np.exp(-(((times - 0.1) / 0.025) ** 2) / 2)


@cache
def raw(trials=60):
    """Of `coupling.sources`, the left and the right burst at 20 Hz, with a lag between them but
    at a random phase. That at the back gives the `response`."""
    bursts = 30e-9 * np.array(coupling.pair("coupled", trials, np.random.default_rng(5)))
    moments = np.vstack([bursts.reshape(2, -1), np.tile(response(TIMES), trials)])
    fields = imaging.template_forward().normal_gain()[coupling.sources()].T
    samples = fields @ moments + imaging.noise(moments.shape[1])
    samples = np.vstack([samples, np.tile((TIMES >= 0) & (TIMES < 0.02), trials)])
    info = simulate.helmet_info(coupling.SFREQ, STI101="stim")
    return mne.io.RawArray(samples, info, verbose="error")


def averaged(recording):
    return api.average(recording, window=WINDOW, reject=False)


@cache
def averages():
    return averaged(simulate.recording_of(raw()))


def epochs_of(measured):
    events = mne.find_events(measured, verbose="error")
    options = {"baseline": (None, 0), "picks": "meg", "preload": True, "verbose": "error"}
    return mne.Epochs(measured, events, None, -0.5, 0.8, **options)


def mne_noise():
    noise = imaging.covariance()
    return mne.Covariance(noise.matrix, list(noise.channels), [], [], 10_000)


def _options(orientation, normalisation):
    return {
        "pick_ori": "max-power" if orientation == "strongest" else None,
        "weight_norm": "unit-noise-gain" if normalisation == "noise" else None,
        "reduce_rank": orientation == "strongest",
        "depth": None,
        "verbose": "error",
    }


def mne_lcmv(epochs, forward, orientation="strongest", normalisation="noise", **others):
    """The filters, the data covariance and the average's image."""
    covariance = mne.compute_covariance(epochs, tmin=0, verbose="error")
    options = {"noise_cov": mne_noise()} | _options(orientation, normalisation) | others
    filters = make_lcmv(epochs.info, forward, covariance, **options)
    return filters, covariance, apply_lcmv(epochs.average(), filters, verbose="error").data


def mne_csd(epochs, span=(0, 0.495), n_jobs=None):
    options = {"tmin": span[0], "tmax": span[1], "bandwidth": 8, "n_jobs": n_jobs}
    return mne.time_frequency.csd_multitaper(epochs, 15, 25, **options, verbose="error").mean()


def mne_dics(info, forward, csd, orientation="strongest", normalisation="noise"):
    """The filters and the power."""
    upper = mne_noise().data[np.triu_indices(306)]
    noise = mne.time_frequency.CrossSpectralDensity(upper, csd.ch_names, [20.0], csd.n_fft)
    options = _options(orientation, normalisation)
    filters = make_dics(info, forward, csd, noise_csd=noise, real_filter=True, **options)
    return filters, apply_dics_csd(csd, filters, verbose="error")[0].data[:, 0]


def correlation(ours, theirs):
    return np.corrcoef(np.ravel(ours), np.ravel(theirs))[0, 1]


def changed(recording, change):
    """A recording whose MEG samples have been through `change`."""
    samples = recording.read().copy()
    samples[:306] = change(samples[:306])
    return replace(recording, source=type(recording.source)(samples))
