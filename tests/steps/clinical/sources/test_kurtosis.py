"""The kurtosis beamformer. `python -m tests.truth second_opinion` tries it in real heads."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy

from tests.benchmarks.long_recording import _Repeated
from tests.support import oracle
from tests.support.spikes import LEFT, Focus, simulated_spikes, tally
from tests.support.spiking_runs import visit
from workbench import api

pytestmark = pytest.mark.filterwarnings("ignore:Template head")
QUICK = {"sphere": tuple(1e3 * np.array(oracle.ORIGIN)), "spacing": 7}
RIGHT = Focus((0.05, -0.02, 0.07), gain=0.6)


def _peaks(image):
    """Head frame."""
    rows = api.source_peaks(image).column("source")
    return image.sources.anatomy.head_to_mri.inverse().move(image.sources.positions[rows], "mri")


@pytest.fixture(scope="module")
def simulated():
    return simulated_spikes(24, 14, (LEFT, RIGHT), 12, sfreq=200.0, together=False)


@pytest.fixture(scope="module")
def recording(simulated):
    return simulated.recording


def test_both_foci_are_peaks_and_their_spikes_candidates(simulated, recording):
    image = api.kurtosis_image(recording, **QUICK)
    apart = np.linalg.norm(_peaks(image)[:, None] - [LEFT.position, RIGHT.position], axis=2)
    assert image.title == "Kurtosis: 2 peaks" and apart.min(axis=0).max() < 0.01
    spikes = api.kurtosis_spikes(recording, **QUICK)
    hits, false = tally(spikes.onsets, simulated.peaks, 0.02)
    assert hits >= 8 and not false and not spikes.verdicts.any()


def test_a_trace_is_its_focus_s_current_with_the_image_s_kurtosis(simulated, recording):
    traces = api.kurtosis_traces(recording, **QUICK)
    left = next(row for row, name in enumerate(traces.sensors.names) if " L " in name)
    heights = traces.read()[left, np.rint(simulated.peaks * 200).astype(int)]
    heights /= np.linalg.norm(simulated.moments[0])
    assert 0.6 < np.median(heights[::2]) < 1.2 and np.abs(heights[1::2]).max() < 0.3
    band = scipy.signal.butter(2, (20, 70), "bandpass", fs=200, output="sos")
    measured = scipy.stats.kurtosis(scipy.signal.sosfiltfilt(band, traces.read()[0]))
    assert api.kurtosis_image(recording, **QUICK).values.max() == pytest.approx(measured, rel=0.5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Left out as broken")
@pytest.mark.parametrize("has_sss", [False, True])
def test_artefacts_make_no_peak(has_sss):
    quiet = simulated_spikes(24, 0, sfreq=200.0, heart=6, eyes=4, jumps=12, electrodes=False)
    recording = api.sss(quiet.recording, origin=QUICK["sphere"]) if has_sss else quiet.recording
    with pytest.warns(api.WorkbenchWarning, match="has no peak"):
        assert not api.kurtosis_image(recording, **QUICK).values.any()
        assert not len(api.kurtosis_spikes(recording, **QUICK))
    with pytest.raises(api.InputError, match="has no peak"):
        api.kurtosis_traces(recording, **QUICK)


@pytest.mark.slow
def test_spikes_in_bad_spans_count_for_nothing(simulated, recording):
    spans = [f"{1e3 * peak - 50:.0f} 100 BAD" for peak in simulated.peaks[::2]]
    image = api.kurtosis_image(api.annotate(recording, spans), **QUICK)
    assert image.title == "Kurtosis: 1 peak"
    assert np.linalg.norm(_peaks(image)[0] - RIGHT.position) < 0.01


def test_a_band_that_the_recording_lacks_is_refused(recording):
    slow = replace(recording, sensors=replace(recording.sensors, band=(0.0, 30.0)))
    with pytest.raises(api.InputError, match="filtered less"):
        api.kurtosis_image(slow, **QUICK)


@pytest.mark.slow
def test_memory_is_flat_in_the_length(simulated, recording):
    def peak(laps):
        source = _Repeated(simulated.raw.get_data())
        long = replace(recording, source=source, n_samples=laps * recording.n_samples)
        tracemalloc.start()
        assert len(api.kurtosis_spikes(long, **QUICK)) >= 8 * laps
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)  # The first call also loads the template.
    assert peak(24) < 1.15 * peak(6)


@pytest.mark.slow
def test_three_runs_give_both_sides_and_merge_with_the_detector(data, quiet_mne):
    runs = visit(data, seed=77, size=10, seconds=30)
    recordings = [run.recording for run in runs]
    image = api.kurtosis_image(recordings)
    apart = np.linalg.norm(_peaks(image)[:, None] - runs[0].positions, axis=2)
    assert image.title == "Kurtosis: 2 peaks" and apart.min(axis=0).max() < 0.01
    second, first = api.kurtosis_spikes(recordings), api.find_spikes(recordings)
    for number, run in enumerate(runs):
        hits, false = tally(second.of_run(number).onsets, run.peaks)
        assert hits >= 3 and not false
    merged = api.merge_spikes([first, second])
    assert len(first) <= len(merged) <= len(first) + 2 and "Kurtosis" in merged.features
