"""RAP-MUSIC for three simulated sources, from the average to the dipoles."""

import mne

from tests.benchmarks.harness import Row, at_its_best, timed
from tests.support import oracle
from tests.support.sources import TIMES, average, bumps, errors, helmet
from workbench import api


def measure():
    data, info = average(bumps(80, 105, 130), 0.3), helmet()[0]
    evoked = mne.EvokedArray(data.data, info, TIMES[0], verbose="error").crop(0)
    ball = (*oracle.ORIGIN, 0.085)
    grid = mne.setup_volume_source_space(pos=7.0, sphere=ball, exclude=5, verbose="error")

    def peer(jobs):
        forward = mne.make_forward_solution(
            info, None, grid, oracle.sphere(), eeg=False, n_jobs=jobs, verbose="error"
        )
        return mne.beamformer.rap_music(
            evoked, forward, oracle.fixed_noise(info), n_dipoles=3, verbose="error"
        )

    with api.collecting_warnings():
        seconds, ours = timed(lambda: api.music(data, subspace=3, **oracle.AS_XFIT))
    peer_seconds, theirs, jobs = at_its_best(peer, repeats=1)
    note = (
        f"mne's rap_music with its lead field on a 7 mm grid, n_jobs={jobs}; worst error "
        f"{errors(ours.dipoles.position).max():.1f} mm, mne's "
        f"{errors([each.pos[0] for each in theirs]).max():.1f} mm"
    )
    return [Row("RAP-MUSIC, 3 sources, 306 channels", seconds, peer_seconds, 3, note)]
