from dataclasses import replace
from itertools import pairwise

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import fftconvolve

from tests.support import oracle
from tests.support.simulate import plain_raw, recording_of
from workbench import api
from workbench.core.cleaning.ica.excerpt import excerpt
from workbench.core.data import ArraySource
from workbench.core.data.recording import SEAM
from workbench.core.filters import filtering
from workbench.core.filters.fir import Filter, true_runs
from workbench.core.signal.averaging.trials import cut
from workbench.core.signal.event_windows import Windows


def noise(channels, samples):
    return np.random.default_rng(0).standard_normal((channels, samples))


@pytest.mark.parametrize("band", [(None, 40), (1, None), (1, 40), (0.3, 100), (8, 12), (70, 220)])
def test_band_filters_equal_mnes(band, note_figure):
    samples = noise(3, 20_000) + 5
    ours = api.filter_recording(recording_of(plain_raw(samples)), *band).read()
    theirs = mne.filter.filter_data(samples, 500, *band, verbose="error")
    note_figure("relative error", oracle.relative_error(ours, theirs))
    assert oracle.relative_error(ours, theirs) < 1e-9


def test_notches_equal_mnes(note_figure):
    samples = noise(3, 20_000)
    ours = api.filter_recording(recording_of(plain_raw(samples)), notch=[50, 100]).read()
    theirs = mne.filter.notch_filter(samples, 500, [50, 100], trans_bandwidth=2, verbose="error")
    note_figure("relative error", oracle.relative_error(ours, theirs))
    assert oracle.relative_error(ours, theirs) < 1e-9


def test_pass_band_keeps_its_phase_and_the_rest_goes():
    waves = np.sin(2 * np.pi * np.outer([10, 50, 120], np.arange(10_000) / 500))
    filtered = api.filter_recording(recording_of(plain_raw(waves)), 1, 80, [50]).read(4000, 6000)
    np.testing.assert_allclose(filtered, waves[:, 4000:6000] * [[1], [0], [0]], atol=0.01)


PLAIN = recording_of(plain_raw(noise(4, 1500), ["eeg", "eeg", "eeg", "stim"]))
AVERAGE_REFERENCE = api.Projection("mean", ("0", "1", "2"), np.ones((1, 3)))


@given(
    cuts=st.sets(st.integers(1, 1499), max_size=6),
    band=st.sampled_from([(None, 40), (1, None), (5, 30), (0.5, 100)]),
    gaps=st.lists(st.tuples(st.integers(0, 1499), st.integers(1, 200)), max_size=3),
    channels=st.lists(st.integers(0, 3), min_size=1, unique=True),
    projected=st.booleans(),
)
def test_chunked_equals_whole(cuts, band, gaps, channels, projected):
    samples = PLAIN.source.samples.copy()
    for start, length in gaps:
        samples[:2, start : start + length] = np.nan
    sensors = replace(PLAIN.sensors, projections=(AVERAGE_REFERENCE,) * projected)
    recording = replace(PLAIN, source=ArraySource(samples), sensors=sensors)
    recording = api.filter_recording(recording, *band)
    ranges = pairwise([0, *sorted(cuts), 1500])
    chunked = np.hstack([recording.read(*ends, np.array(channels)) for ends in ranges])
    np.testing.assert_allclose(chunked, recording.read()[channels], atol=1e-10)


def long_fir(recording):
    """Each stretch, reflected for as far as the taps reach, through SciPy's convolution."""
    taps, plain = np.ones(1), replace(recording, filters=()).read()
    for stage in recording.filters:
        taps = fftconvolve(taps, stage.taps(recording.sfreq))
    for row in plain[:3]:
        for piece in np.split(row, recording.seams):
            for begin, end in true_runs(np.isfinite(piece)):
                padded = np.pad(piece[begin:end], len(taps) // 2, "reflect", reflect_type="odd")
                piece[begin:end] = fftconvolve(padded, taps, "valid")
    return plain


def drifting(samples):
    values = noise(4, samples)
    return values + 0.01 * values.cumsum(axis=1) + 50


@pytest.mark.parametrize(
    ("sfreq", "band"), [(5000, (0.03, None)), (5000, (0.1, 70)), (1000, (0.1, 330))]
)
def test_slow_high_passes_equal_mnes(sfreq, band, note_figure):
    samples = drifting(round(3.5 * sfreq / band[0]))[:1]
    recording = replace(recording_of(plain_raw(samples)), sfreq=sfreq)
    ours = api.filter_recording(recording, *band).read()
    theirs = mne.filter.filter_data(samples, sfreq, *band, verbose="error")
    note_figure("relative error", oracle.relative_error(ours, theirs))
    assert oracle.relative_error(ours, theirs) < 1e-9


@pytest.mark.parametrize(
    ("length", "gaps", "seams", "filters"),
    [
        (60_000, [], [], [Filter(0.06, 40, (50.0,))]),
        (60_000, [(9000, 30), (9031, 5000), (14_100, 1), (40_960, 4096)], [], [Filter(0.06)]),
        (40_000, [(0, 10), (39_990, 10)], [5000, 5002, 8192, 30_000], [Filter(0.05, 100)]),
        (6000, [], [], [Filter(0.03)]),
        (30_000, [(20_000, 9)], [], [Filter(0.06), Filter(1, 40), Filter(0.05)]),
    ],
)
def test_a_slow_high_pass_equals_its_taps_however_it_is_read(length, gaps, seams, filters):
    samples = drifting(length)
    for start, count in gaps:
        samples[:2, start : start + count] = np.nan
    marks = tuple(api.Annotation(at / PLAIN.sfreq, 0, SEAM) for at in seams)
    recording = replace(PLAIN, source=ArraySource(samples), n_samples=length, annotations=marks)
    if not gaps:
        sensors = replace(PLAIN.sensors, projections=(AVERAGE_REFERENCE,))
        recording = replace(recording, sensors=sensors)
    recording = replace(recording, filters=tuple(filters))
    expected = long_fir(recording)
    cuts = [0, 1, *sorted(np.random.default_rng(1).integers(2, length - 1, 5)), length - 1, length]
    rows = np.array([3, 2, 0])
    chunked = np.hstack([recording.read(*ends, rows) for ends in pairwise(cuts)])
    np.testing.assert_allclose(chunked, expected[rows], rtol=0, atol=1e-10)
    np.testing.assert_allclose(recording.read(), expected, rtol=0, atol=1e-10)


class Watched:
    """A sine on every channel, which notes the most values that were asked for at once."""

    most = 0

    def read(self, start, stop, channels):
        self.most = max(self.most, len(channels) * (stop - start))
        return np.tile(np.sin(np.arange(start, stop) / 50), (len(channels), 1))


@pytest.mark.parametrize(
    "use",
    [
        lambda recording: recording.read(*recording.blocks(300)[3]),
        lambda recording: cut(recording, np.array([9000, 99_000]), (0, 0.1), None).read([0, 1]),
        lambda recording: list(Windows(recording, (-0.1, 0)).around(np.array([400_000]), 5, 5)),
        lambda recording: excerpt(
            replace(recording, filters=(), n_samples=200_000), np.arange(1), (0.03, 1000)
        ),
    ],
    ids=["blocks", "trials", "spikes", "ica"],
)
def test_no_user_of_a_slow_high_pass_reads_its_length_at_once(use):
    source = Watched()
    recording = replace(PLAIN, source=source, sfreq=5000.0, n_samples=900_000)
    use(api.filter_recording(recording, 0.03, 100))
    assert 0 < source.most < 4 * 20_000
    assert api.filter_recording(recording, 0.03, 100).block_length(300) < 10_000


def test_channels_are_read_in_groups_for_other_long_filters(monkeypatch):
    notched = replace(PLAIN, filters=(Filter(notches=(50.0,)),))
    expected, source = notched.read(), Watched()
    monkeypatch.setattr(filtering, "_MOST_IN_MARGINS", 4 * notched.margin + 2)
    np.testing.assert_allclose(notched.read(), expected, atol=1e-12)
    replace(notched, source=source).read()
    assert source.most == 2 * PLAIN.n_samples


def test_nothing_leaks_across_a_gap_and_triggers_pass_unchanged():
    samples = np.tile(np.repeat([1.0, np.nan, 100.0], [600, 10, 600]), (2, 1))
    filtered = api.filter_recording(recording_of(plain_raw(samples, ["eeg", "stim"])), 5).read()
    np.testing.assert_allclose(filtered, samples * [[0], [1]], atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"lowpass": 250}, "Nyquist"),
        ({"highpass": 40, "lowpass": 10}, "nothing passes"),
        ({"highpass": 0.001}, "too low"),
        ({"notch": [50, 50.5]}, "overlap"),
    ],
)
def test_impossible_filters_are_refused(arguments, cause):
    with pytest.raises(api.InputError, match=cause):
        api.filter_recording(PLAIN, **arguments)
