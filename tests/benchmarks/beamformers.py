"""LCMV and DICS from trials and a forward model in memory to every value."""

import mne
import numpy as np

from tests.benchmarks.harness import Row, at_its_best, timed
from tests.support import beamformers as b
from tests.support import imaging, simulate
from workbench import api


def measure():
    plugin = api.load_plugin("beamformers")
    with api.collecting_warnings(), mne.use_log_level("error"):
        forward, noise = imaging.template_forward("cortex", 4.05), imaging.covariance()
        averages, epochs = b.averaged(simulate.recording_of(b.raw(100))), b.epochs_of(b.raw(100))
        theirs, size = imaging.mne_forward(forward), f"100 trials, {len(forward.sources):,} sources"

        seconds, image = timed(
            lambda: plugin.lcmv(averages, forward, noise=noise, loading=5).read(), 5
        )
        peer, expected = timed(lambda: b.mne_lcmv(epochs, theirs)[2], 3)
        note = "mne's compute_covariance, make_lcmv and apply_lcmv; correlation "
        likeness = b.correlation(image, np.abs(expected))
        rows = [Row(f"LCMV image, {size}", seconds, peer, 3, f"{note}{likeness:.6f}")]

        def by_mne(jobs):
            return b.mne_dics(epochs.info, theirs, b.mne_csd(epochs, n_jobs=jobs))[1]

        options = {"band": (15, 25), "active": (0, 500), "noise": noise, "loading": 5} | b.TAPERS
        seconds, power = timed(lambda: plugin.dics(averages, forward, **options).values, 5)
        peer, expected, jobs = at_its_best(by_mne, 1)
        note = f"mne's csd_multitaper (n_jobs={jobs}), make_dics and apply_dics_csd; correlation "
        likeness = b.correlation(power, expected)
    return [*rows, Row(f"DICS power, {size}", seconds, peer, 3, f"{note}{likeness:.6f}")]
