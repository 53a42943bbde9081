from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import imaging, oracle, simulate
from workbench import api
from workbench.cli import main
from workbench.core.data import Annotation

INFO = simulate.helmet_info(200.0)
NAMES, DEVIATIONS = INFO["ch_names"], simulate.fixed_deviations(INFO)
ORIGIN = tuple(oracle.ORIGIN * 1e3)


def simulated(noisy=(), flat=(), seconds=30):
    samples = imaging.noise(200 * seconds)
    faults = np.random.default_rng(1).standard_normal((len(noisy), samples.shape[1]))
    samples[list(noisy)] += 20 * DEVIATIONS[list(noisy)] * faults
    samples[list(flat)] = 1e-12
    return mne.io.RawArray(samples, INFO, verbose="error")


def faults(recording, **options):
    rows = api.find_sss_bads(recording, **({"origin": ORIGIN} | options)).rows
    return {name: fault for name, fault, _ in rows}


def by_mne(raw, **options):
    noisy, flat = mne.preprocessing.find_bad_channels_maxwell(
        raw, origin=oracle.ORIGIN, verbose="error", **options
    )
    return dict.fromkeys(noisy, "noisy") | dict.fromkeys(flat, "flat")


def test_simulated_faults_are_found_as_by_mne():
    raw = simulated(noisy=[10, 101, 250], flat=[33], seconds=11)
    expected = {NAMES[row]: "noisy" for row in (10, 101, 250)} | {NAMES[33]: "flat"}
    assert faults(simulate.recording_of(raw)) == by_mne(raw) == expected


def test_measured_faults_are_found_as_by_mne(data):
    raw = mne.io.read_raw(data / "vectorview/sample_audvis_raw.fif", preload=True, verbose="error")
    raw.info["bads"] = []
    expected = {"MEG 1032": "noisy", "MEG 2443": "noisy"}
    assert faults(simulate.recording_of(raw)) == by_mne(raw, duration=2) == expected


def test_many_equal_faults_do_not_hide_each_other():
    rows = range(0, 306, 27)
    found = faults(simulate.recording_of(simulated(noisy=rows)))
    assert found == {NAMES[row]: "noisy" for row in rows}


def test_sound_channels_and_marked_ones_are_not_listed():
    assert not faults(simulate.recording_of(simulated()))
    assert not faults(simulate.recording_of(simulated(noisy=[10])), bad=[NAMES[10]])


def test_skips_and_bad_spans_accuse_no_channel():
    recording = simulate.recording_of(simulated(noisy=[10]))
    samples = recording.source.samples
    samples[:, 700:1300], samples[:, 2200:2600], samples[50] = np.nan, 0.0, np.nan
    samples[77, 3000:] *= 100
    marked = replace(recording, annotations=(Annotation(14.0, 20.0, "bad"),))
    assert faults(marked) == {NAMES[10]: "noisy", NAMES[50]: "flat"}
    with pytest.raises(api.InputError, match="cannot be judged"):
        faults(replace(recording, annotations=(Annotation(0.0, 30.0, "bad"),)))


def test_the_command_writes_the_list_and_sss_rebuilds_them(tmp_path):
    raw = simulated(noisy=[10], seconds=6)
    path, listed = simulate.saved(raw, tmp_path / "noisy_raw.fif"), tmp_path / "bads.csv"
    origin = ["--origin", *map(str, ORIGIN)]
    assert main(["find-sss-bads", str(path), *origin, "-o", str(listed)]) == 0
    assert f"{NAMES[10]},noisy" in listed.read_text()
    found, told = api.sss(path, ORIGIN, detect_bads=True), api.sss(path, ORIGIN, bad=[NAMES[10]])
    np.testing.assert_array_equal(found.read(), told.read())


def test_data_after_sss_are_refused(data):
    with pytest.raises(api.InputError, match="through SSS already"):
        api.find_sss_bads(data / "maxfilter/sample_audvis_trunc_regIn_raw_sss.fif")
