from dataclasses import replace
from itertools import pairwise

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import oracle
from tests.support.simulate import plain_raw, recording_of
from workbench import api
from workbench.core.data import ArraySource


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
