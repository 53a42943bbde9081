"""Five minutes at rest, from the files to the envelope correlations between 68 parcels."""

import subprocess
import sys

import mne
import numpy as np

from tests.benchmarks.harness import MemoryRow, Row, at_its_best, peak_memory, timed
from tests.benchmarks.long_recording import long_recording
from tests.support import imaging
from workbench import api

BAND, MINUTES, LONGER = (8, 12), 5, 20


def ours(raw, forward):
    return api.connectivity(api.read(raw), api.read(forward), measure="envelope", band=BAND)


def by_mne(raw, forward, labels, jobs):
    """The way of mne-connectivity's example, but on a tenth of the samples, as ours is."""
    from mne_connectivity import envelope_correlation

    raw = mne.io.read_raw_fif(raw).pick("meg").load_data().filter(*BAND, n_jobs=jobs)
    events = mne.make_fixed_length_events(raw, duration=10)
    limits = {"grad": 3e-10, "mag": 5e-12}
    epochs = mne.Epochs(raw, events, None, 0, 9.99, None, reject=limits, decim=10, preload=True)
    model, noise = mne.read_forward_solution(forward), mne.make_ad_hoc_cov(raw.info)
    inverse = mne.minimum_norm.make_inverse_operator(raw.info, model, noise)
    currents = mne.minimum_norm.apply_inverse_epochs(
        epochs, inverse, 1 / 9, "MNE", pick_ori="normal", return_generator=True
    )
    courses = mne.extract_label_time_course(currents, labels, inverse["src"], return_generator=True)
    return envelope_correlation(courses).combine().get_data("dense")[..., 0]


def _labels(regions):
    vertices = np.concatenate(regions.sources.vertices)
    return [mne.Label(vertices[each.rows], hemi=each.name[-2:]) for each in regions.items]


def _peak(raw, forward):
    command = [sys.executable, "-m", __spec__.name, str(raw), str(forward)]
    return float(subprocess.run(command, capture_output=True, check=True, text=True).stdout)


def measure():
    raw = long_recording(MINUTES)
    with api.collecting_warnings(), mne.use_log_level("error"):
        model = imaging.template_forward("cortex", 4.05)
        api.write(model, forward := raw.with_name("rest-fwd.fif"), overwrite=True)
        seconds, matrix = timed(lambda: ours(raw, forward), 3)
        labels = _labels(matrix.regions)
        peer, theirs, jobs = at_its_best(lambda jobs: by_mne(raw, forward, labels, jobs), 1)
    assert matrix.values.shape == theirs.shape == (68, 68)
    note = (
        f"mne filters with n_jobs={jobs}, keeps 100 Hz and takes a minimum norm; ours reads twice, "
        "for its beamformers, and also gives the level of chance"
    )
    what = f"{MINUTES} minutes at rest to a 68 × 68 envelope matrix, {len(model.sources):,} sources"
    short, long = _peak(raw, forward), _peak(long_recording(LONGER), forward)
    return [
        Row(what, seconds, peer, 10, note),
        MemoryRow("Its peak memory", short, 1e9),
        MemoryRow(f"The same for {LONGER} minutes", long, min(1.1 * short, 1e9)),
    ]


if __name__ == "__main__":
    with api.collecting_warnings():
        ours(*sys.argv[1:])
    print(peak_memory())
