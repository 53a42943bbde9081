"""One fit to a simulated, noisy sample: the whole step, with its checks."""

import mne
import numpy as np

from tests.benchmarks.harness import Row, timed, timed_anew
from tests.support import oracle, simulate
from workbench import api
from workbench.io.fif.sensors import sensors_from_info


def measure():
    info = simulate.helmet_info(1000.0)
    noise = np.random.default_rng(0).standard_normal((306, 100)) * simulate.fixed_deviations(info)
    samples = simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None]) + noise
    average = api.Evoked("simulated", sensors_from_info(info), samples, 1000.0, 0.0, 1)
    evoked = mne.EvokedArray(samples[:, :1], info, verbose="error")
    covariance = oracle.fixed_noise(info)

    def fit():
        return api.fit_dipole(average, 0, **oracle.AS_XFIT)

    first, (seconds, ours) = timed_anew(fit, 25), timed(fit, 25)
    peer_seconds, theirs = timed(
        lambda: mne.fit_dipole(evoked, covariance, oracle.sphere(), verbose="error")[0], 5
    )
    apart = np.linalg.norm(ours.position - theirs.pos) * 1e3
    note = f"mne.fit_dipole; the positions differ by {apart:.2f} mm"
    return [
        Row("One dipole fit, 306 channels", seconds, peer_seconds, 20, note),
        Row("The same as an average's first fit, with its set-up", first, peer_seconds),
    ]
