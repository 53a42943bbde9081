"""A dSPM operator and every value of a response, from a forward model in memory."""

import mne
from mne.minimum_norm import apply_inverse, make_inverse_operator

from tests.benchmarks.harness import Row, timed
from tests.support import imaging, oracle
from workbench import api


def measure():
    with api.collecting_warnings(), mne.use_log_level("error"):
        forward, noise = imaging.template_forward("cortex", 4.05), imaging.covariance()
        info, samples = imaging.helmet()[0], imaging.noise(400)
        evoked = imaging.evoked(samples)
        seconds, ours = timed(
            lambda: api.image(evoked, forward, None, "dspm", noise, loose=0.2).read(), 5
        )
        their_forward = imaging.mne_forward(forward)
        their_evoked = mne.EvokedArray(samples, mne.pick_info(info, list(range(306))))
        their_noise = mne.Covariance(noise.matrix, list(noise.channels), [], [], 10_000)

        def by_mne():
            operator = make_inverse_operator(their_evoked.info, their_forward, their_noise)
            return apply_inverse(their_evoked, operator).data

        peer, theirs = timed(by_mne, 3)
    note = (
        "mne's make_inverse_operator and apply_inverse; "
        f"relative difference {oracle.relative_error(ours, theirs):.0e}"
    )
    return [Row(f"dSPM operator and 400 samples, {len(ours):,} sources", seconds, peer, 5, note)]
