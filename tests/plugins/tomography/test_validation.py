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
NOISE = "vectorview/test-cov.fif"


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


def auditory_errors(data, method, noise):
    """From each reference dipole, in mm: to the strongest node of its hemisphere, and to the
    centre of the currents there that are above half of that node's."""
    average = data / "vectorview/left_auditory-ave.fif"
    reference = np.array([[-53.9, 16.1, 60.7], [50.2, 13.7, 71.1]]) / 1e3
    options = {"sphere": (0, 0, 40), "kind": "volume", "spacing": 10}
    forward = api.forward(average, data / "subjects/sample", data / heads.TRANS, **options)
    estimate = plugin.tomography(
        average, forward, method=method, noise=noise, baseline=(-200, 0), span=(90, 90)
    )
    places = forward.positions
    sides = [estimate.at(0.09) * (places[:, 0] * side > 0) for side in (-1, 1)]
    peaks = [places[each.argmax()] for each in sides]
    centres = [np.average(places, 0, each * (each >= each.max() / 2)) for each in sides]
    return np.linalg.norm(np.array([peaks, centres]) - reference, axis=2) * 1e3


@pytest.mark.parametrize(
    ("method", "noise"),
    [
        *((method, noise) for method in ("mft", "focuss") for noise in ("auto", "fixed", NOISE)),
        ("focuss", "baseline"),
    ],
)
def test_a_measured_response_peaks_at_both_auditory_dipoles(data, method, noise, note_figure):
    errors = auditory_errors(data, method, data / noise if noise == NOISE else noise)
    note_figure("peaks and centres, mm", np.round(errors, 1))
    assert errors.max() < 15


def test_mft_with_variances_alone_peaks_19_mm_off_on_the_left(data, note_figure):
    """Without the correlations, the brain's background is fitted too, and draws the current out
    into a ridge. The same noise with its correlations is "auto", above."""
    (left, right), centres = auditory_errors(data, "mft", "baseline")
    note_figure("peaks and centres, mm", np.round([left, right, *centres], 1))
    assert left == pytest.approx(18.8, abs=0.1)
    assert max(right, *centres) < 15
