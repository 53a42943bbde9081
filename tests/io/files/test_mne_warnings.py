"""Nothing that mne warns of while reading passes unseen."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest

from workbench import api
from workbench.core.feedback import collecting_warnings
from workbench.io.fif.sensors import sensors_from_info
from workbench.io.files.access import reading


def saved(path, annotations=None, names=("AAA", "BBB")):
    raw = mne.io.RawArray(np.ones((2, 1000)), mne.create_info([*names], 100, "eeg"), verbose=40)
    raw._annotations = annotations or raw.annotations  # As a careless program would save them.
    raw.save(path, verbose="error")
    return path


def said(action):
    with collecting_warnings() as warnings:
        action()
    return warnings


def test_an_unforeseen_warning_is_passed_on_in_its_own_thread_only():
    def elsewhere():
        return said(lambda: mne.utils.warn("Not ours"))

    def read():
        with reading(Path(__file__), "a test"), mne.use_log_level("error"):
            mne.utils.warn("The moon was full.")
            with ThreadPoolExecutor(1) as pool:
                assert pool.submit(elsewhere).result() == []

    assert said(read) == ["Check the data: mne, which read the file, reported “The moon was full”."]


def test_a_programs_own_use_of_mne_warns_as_ever():
    with reading(Path(__file__), "a test"):
        pass
    with mne.use_log_level("warning"), pytest.warns(RuntimeWarning, match="Theirs"):
        mne.utils.warn("Theirs")


@pytest.mark.parametrize(
    ("onset", "duration", "expected"),
    [(12, 1, "were left out (1)"), (9, 3, "were cut back to it, by 2 s"), (9.3, 0.7000004, None)],
)
def test_annotations_that_are_lost_are_counted(tmp_path, onset, duration, expected):
    path = saved(tmp_path / "any name.fif", mne.Annotations(onset, duration, "BAD"))
    warnings = said(lambda: api.read(path))
    assert [expected in each for each in warnings] == [True] * bool(expected)


def test_channels_of_one_name_are_named_once_and_not_on_reopening(tmp_path):
    path = saved(tmp_path / "a_raw.fif")
    path.write_bytes(path.read_bytes().replace(b"BBB", b"AAA"))
    with pytest.warns(api.WorkbenchWarning, match="share a name .'AAA'."):
        source = api.read(path).source
    assert said(lambda: replace(source).read(0, 5, np.array([0]))) == []


def test_averages_are_listened_to_as_well(tmp_path):
    info = mne.create_info(["AAA", "BBB"], 100, "eeg")
    mne.EvokedArray(np.ones((2, 9)), info).save(path := tmp_path / "a-ave.fif", verbose="error")
    path.write_bytes(path.read_bytes().replace(b"BBB", b"AAA"))
    assert "share a name" in said(lambda: api.read(path))[0]


def test_complex_samples_are_refused(tmp_path):
    raw = mne.io.RawArray(np.full((1, 9), 1j), mne.create_info(1, 100, "eeg"), verbose="error")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    with pytest.raises(api.FileError, match="complex numbers"):
        api.read(tmp_path / "a_raw.fif")


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"cal": np.nan}, "marked bad"),
        ({"coil_type": 9876}, "no model can use"),
        ({"loc": np.zeros(12)}, "no model can use"),
        ({"kind": 12345}, "not supported"),
        ({"unit_mul": -15}, "power of ten"),
    ],
)
def test_what_mne_passes_over_in_a_channel_is_named(change, expected):
    info = mne.pick_info(mne.channels.read_meg_canonical_info("neuromag"), range(6))
    info["chs"][2].update(change)
    with pytest.warns(api.WorkbenchWarning, match=f"{info['ch_names'][2]}.*{expected}"):
        sensors = sensors_from_info(info)
    assert len(sensors.bads) == ("cal" in change)
