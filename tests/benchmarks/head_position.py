"""Head positions ten times a second, from the file of a simulated moving head."""

import tempfile
from pathlib import Path

import mne

from tests.benchmarks.harness import Row, timed
from tests.support import moving_head, simulate
from workbench import api

DURATION = 10.0


def _peer(path, **options):
    with mne.use_log_level("error"):
        raw = mne.io.read_raw_fif(path, preload=True)
        amplitudes = mne.chpi.compute_chpi_amplitudes(raw, t_step_min=0.1, t_window=0.2)
        places = mne.chpi.compute_chpi_locs(raw.info, amplitudes, **options)
        return mne.chpi.compute_head_pos(raw.info, places)


def measure():
    info = moving_head.coil_info()
    truth = moving_head.path(info, DURATION, step=0.1)
    raw = moving_head.moving_raw(info, truth, DURATION, interp="linear")
    with tempfile.TemporaryDirectory() as folder:
        path = simulate.saved(raw, Path(folder, "moving_raw.fif"))
        seconds, ours = timed(lambda: api.head_positions(path), repeats=5)
        sparse_seconds, sparse = timed(lambda: api.head_positions(path, interval=1000), repeats=5)
        # mne skips fits while the fields change little, unless t_step_max forbids it.
        peer_seconds, theirs = timed(lambda: _peer(path, t_step_max=0.05), repeats=1)
        skipping_seconds, fewer = timed(lambda: _peer(path), repeats=1)
    true_poses = truth.poses[truth.index_at(ours.times + 0.1)]
    error = moving_head.pose_errors(ours.poses, true_poses)[0]
    what = f"Head position, {DURATION:g} s, 5 coils"
    return [
        Row(
            f"{what}, every 100 ms",
            seconds,
            peer_seconds,
            10,
            f"{len(ours)} poses within {error:.2f} mm; mne fits {len(theirs)}",
        ),
        Row(
            f"{what}, every second",
            sparse_seconds,
            skipping_seconds,
            10,
            f"{len(sparse)} poses; mne, left to skip fits as by default, {len(fewer)}",
        ),
    ]
