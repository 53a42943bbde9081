import mne
import numpy as np
import pytest

from tests.support.simulate import plain_raw, recording_of
from workbench import api


def events_of(lines, **options):
    raw = plain_raw(list(lines.values()), "stim", names=list(lines))
    events = api.find_events(recording_of(raw), **options)
    return list(zip(events.samples.tolist(), events.codes.tolist(), strict=True))


def test_measured_events_equal_mnes(data):
    path = data / "vectorview/test_elekta_3ch_raw.fif"
    raw = mne.io.read_raw(path, verbose="error")
    theirs = mne.find_events(raw, "STI101", verbose="error")
    with api.collecting_warnings():
        ours = api.find_events(path)
    assert len(ours) == len(theirs) == 162
    np.testing.assert_array_equal(ours.samples, theirs[:, 0] - raw.first_samp)
    np.testing.assert_array_equal(ours.codes, theirs[:, 2])


@pytest.mark.parametrize("combined", ["STI101", "STI 014"])
def test_the_combined_channel_is_chosen(combined):
    assert events_of({"STI 001": [0, 5, 5, 0, 0], combined: [0, 0, 9, 9, 0]}) == [(2, 9)]


def test_single_lines_are_combined():
    lines = {"STI001": [0, 5, 5, 0, 0, 0, 0], "STI003": [0, 5, 5, 0, 0, 5, 5]}
    assert events_of(lines) == [(1, 5), (5, 4)]


def test_line_14_of_16_is_not_the_combined_channel():
    lines = {f"STI{line:03}": [0, 5 * (line in (1, 14)), 0] for line in range(1, 17)}
    assert events_of(lines) == [(1, 1 + 2**13)]


def test_codes_are_unsigned_and_can_be_masked():
    lines = {"STI101": [0, 0, -32765, -32765, 0, 0, -32768, -32768, 0]}
    assert events_of(lines) == [(2, 32771), (6, 32768)]
    assert events_of(lines, mask=255) == [(2, 3)]


def test_bits_that_rise_or_fall_a_sample_apart_are_one_event():
    with pytest.warns(api.WorkbenchWarning, match="a sample apart"):
        assert events_of({"STI101": [0, 0, 1, 3, 3, 3, 2, 0, 0]}) == [(2, 3)]


def test_a_trigger_high_at_the_first_sample_is_an_event():
    with pytest.warns(api.WorkbenchWarning, match="first sample"):
        assert events_of({"STI101": [4, 4, 0, 0, 1, 1]}) == [(0, 4), (4, 1)]


def test_an_event_across_two_blocks_counts_once():
    line = np.zeros(400_000)
    recording = recording_of(plain_raw(line, "stim"))
    (_, seam), _ = recording.blocks(8)
    line[seam - 2 : seam + 3] = 7
    events = api.find_events(recording_of(plain_raw(line, "stim")))
    assert (events.samples.tolist(), events.durations.tolist()) == ([seam - 2], [5])


def test_no_trigger_channel_is_refused():
    with pytest.raises(api.InputError, match="no trigger channel"):
        api.find_events(recording_of(plain_raw(np.zeros(9))))
