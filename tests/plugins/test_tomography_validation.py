"""MFT and FOCUSS beside the minimum norm and MCE, on simulated and measured data."""

from functools import cache

import numpy as np
import pytest

from tests.support import heads
from tests.support.tomography import lattice, pairs, points, scores, snapshots
from workbench import api

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning"),
]
plugin = api.load_plugin("tomography")
COUNT = 30


@cache
def training(method):
    return plugin.train_depth_weight(snapshots(points(0.05, 1)[1]), lattice(), method=method)


def compared(truth, fields, note_figure, snr=3):
    evoked, forward = snapshots(fields, snr), lattice()
    estimates = {method: api.image(evoked, forward, method=method) for method in ("mne", "mce")}
    for method in ("mft", "focuss"):
        estimates[method] = plugin.tomography(
            evoked, forward, method=method, training=training(method)
        )
        note_figure(f"{method} depth", training(method).depth)
    found = {method: scores(each, forward, truth) for method, each in estimates.items()}
    for method, figures in found.items():
        note_figure(f"{method} error and spread, mm", np.round(figures, 1))
    assert found["focuss"][1] < found["mft"][1] < 0.7 * found["mne"][1]
    return found


@pytest.mark.parametrize(("radius", "snr"), [(70, 3), (55, 3), (40, 3), (25, 3), (55, 1)])
def test_point_sources(radius, snr, note_figure):
    found = compared(*points(radius / 1e3, COUNT), note_figure, snr)
    assert max(found["mft"][0], found["focuss"][0]) < found["mne"][0]


@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize("distance", [80, 40, 25])
def test_pairs(distance, parallel, note_figure):
    compared(*pairs(distance / 1e3, COUNT, parallel), note_figure)


@pytest.mark.parametrize("method", ["mft", "focuss"])
def test_a_measured_response_peaks_at_both_auditory_dipoles(data, method, note_figure):
    average = data / "vectorview/left_auditory-ave.fif"
    reference = np.array([[-53.9, 16.1, 60.7], [50.2, 13.7, 71.1]]) / 1e3
    options = {"sphere": (0, 0, 40), "kind": "volume", "spacing": 10}
    forward = api.forward(average, data / "subjects/sample", data / heads.TRANS, **options)
    places = forward.positions
    for noise in ("fixed", "baseline", data / "vectorview/test-cov.fif"):
        estimate = plugin.tomography(
            average, forward, method=method, noise=noise, baseline=(-200, 0), span=(90, 90)
        )
        values = estimate.at(0.09)
        peaks = [(values * (places[:, 0] * side > 0)).argmax() for side in (-1, 1)]
        distances = np.linalg.norm(places[peaks] - reference, axis=1) * 1e3
        note_figure(f"{getattr(noise, 'name', noise)}, {estimate.notes[2]}, mm", distances)
    assert distances.max() < 15
