"""A fit at each of 100 samples of a simulated, noisy average: the whole step, with its checks."""

import mne
import numpy as np

from tests.benchmarks.harness import Row, at_its_best, timed, timed_anew
from tests.support import oracle, simulate
from workbench import api
from workbench.io.fif.sensors import sensors_from_info


def measure():
    info = simulate.helmet_info(1000.0)
    noise = np.random.default_rng(0).standard_normal((306, 100)) * simulate.fixed_deviations(info)
    samples = simulate.fields(info, *simulate.random_dipoles(100, seed=0, nearest=0.04)) + noise
    average = api.Evoked("simulated", sensors_from_info(info), samples, 1000.0, 0.0, 1)
    evoked, covariance = mne.EvokedArray(samples, info, verbose="error"), oracle.fixed_noise(info)

    def peer(jobs):  # With its default coil accuracy, which is cheaper than ours.
        return mne.fit_dipole(evoked, covariance, oracle.sphere(), n_jobs=jobs, verbose="error")[0]

    def fit():
        return api.fit_dipole(average, 0, 99, **oracle.AS_XFIT)

    with api.collecting_warnings():
        first, (seconds, ours) = timed_anew(fit), timed(fit, 25)
    peer_seconds, theirs, jobs = at_its_best(peer)
    apart = np.linalg.norm(ours.position - theirs.pos, axis=1) * 1e3
    note = (
        f"mne.fit_dipole, n_jobs={jobs}; positions differ by {np.median(apart):.2f} mm "
        f"(median), {apart.max():.2f} mm at most"
    )
    return [
        Row("Dipole fit, 100 samples, 306 channels", seconds, peer_seconds, 200, note),
        Row("The same as an average's first fit, with its set-up", first, peer_seconds, 200),
    ]
