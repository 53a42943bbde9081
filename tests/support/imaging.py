"""Forward models that mne made, of the template cortex and of a lattice, in the 306 helmet."""

from dataclasses import replace
from functools import cache

import mne
import numpy as np

from tests.support import oracle, simulate
from workbench import api
from workbench.io.fif.sensors import sensors_from_info
from workbench.io.fif.source_spaces import sources_to_mne


@cache
def helmet():
    info = simulate.helmet_info()
    return info, sensors_from_info(info)


@cache
def template_forward(kind="cortex", spacing=12):
    """Our sources in the template head, with mne's lead field of a sphere."""
    from workbench.io.anatomy.template import template

    info, sensors = helmet()
    sources = api.source_space(template(), kind, spacing)
    matrix = np.eye(4)
    matrix[:3, 3] = np.array([0, -0.02, 0.005]) - oracle.ORIGIN
    to_mri = api.Transform("head", "mri", matrix)
    gain = oracle.lead_field(info, to_mri.inverse().move(sources.positions, "mri"))
    return api.Forward(sources, sensors, sensors.names, gain.astype(np.float32), to_mri)


def mne_forward(forward):
    """The same sources, from mne alone."""
    trans = mne.transforms.Transform("head", "mri", forward.head_to_mri.matrix)
    sources = sources_to_mne(replace(forward.sources, patches=()))
    return mne.make_forward_solution(
        helmet()[0], trans, sources, oracle.sphere(), eeg=False, verbose="error"
    )


def evoked(samples, trials=1, start=0.0):
    return api.Evoked("simulated", helmet()[1], samples, 500.0, start, trials)


@cache
def colouring():
    """Takes unit white noise (606, n) to that of the sensors and of 300 brain dipoles."""
    info = helmet()[0]
    brain = simulate.fields(info, *simulate.random_dipoles(300, 3, nearest=0.04)) / 30
    return np.hstack([np.diag(simulate.fixed_deviations(info)[:, 0]), brain])


def covariance():
    return api.Covariance(helmet()[1].names, colouring() @ colouring().T)


def noise(count, seed=0, trials=1):
    random = np.random.default_rng(seed)
    return sum(colouring() @ random.standard_normal((606, count)) for _ in range(trials)) / trials
