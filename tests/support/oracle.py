"""What mne computes, as the truth that our numerics are held to."""

import mne
import numpy as np

ORIGIN = np.array([0.0, 0.0, 0.04])
AS_XFIT = {"sphere": (0, 0, 40), "noise": "fixed"}
"""The options of the reference fits, and of `fit`."""
IN_ITS_SPHERE = {"sphere": (0, 0, 40)}


def sphere(origin=ORIGIN):
    return mne.make_sphere_model(origin, head_radius=None, verbose="error")


def lead_field(info, positions, origin=ORIGIN, n_jobs=None):
    """mne's field (sources, 3, MEG channels) of unit dipoles, compensated as `info` says."""
    grid = {"rr": positions, "nn": np.tile([0.0, 0.0, 1.0], (len(positions), 1))}
    sources = mne.setup_volume_source_space(pos=grid, verbose="error")
    # mne refuses KIT's reference sensors, which count only under compensation.
    options = {"eeg": False, "ignore_ref": not info["comps"], "n_jobs": n_jobs}
    forward = mne.make_forward_solution(
        info, None, sources, sphere(origin), **options, verbose="error"
    )
    return forward["sol"]["data"].T.reshape(len(positions), 3, -1)


def fixed_noise(info):
    return mne.make_ad_hoc_cov(info, {"grad": 5e-13, "mag": 20e-15}, verbose="error")


def fit(evoked, time, covariance=None, origin=ORIGIN):
    """mne's dipole at the sample nearest to `time` (s), with the coils integrated as ours are."""
    nearest = evoked.times[np.abs(evoked.times - time).argmin()]
    return mne.fit_dipole(
        evoked.copy().crop(nearest, nearest),
        covariance or fixed_noise(evoked.info),
        sphere(origin),
        accuracy="accurate",
        tol=1e-6,
        verbose="error",
    )[0]


def relative_error(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
