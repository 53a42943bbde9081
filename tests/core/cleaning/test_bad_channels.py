from dataclasses import replace

import numpy as np
import pytest
import scipy

from tests.support import cohort, simulate, systems
from workbench import api
from workbench.core.data import ArraySource
from workbench.demo import patient

pytestmark = pytest.mark.filterwarnings("ignore::workbench.api.WorkbenchWarning")


def suspects(recording):
    return {name: fault for name, fault, _ in api.suggest_bads(recording).rows}


def simulated():
    """12 s of 40 slow sources in sensor noise."""
    info, random = simulate.helmet_info(), np.random.default_rng(0)
    courses = scipy.signal.resample(random.standard_normal((40, 600)), 6000, axis=1)
    samples = simulate.fields(info, *simulate.random_dipoles(40, 0, 0.04, 0.06)) @ courses
    samples += random.standard_normal(samples.shape) * simulate.fixed_deviations(info) * 4
    sensors = simulate.sensors_from_info(info)
    return api.Recording(sensors, 500.0, 6000, ArraySource(samples))


@pytest.mark.parametrize("kind", ["grad", "mag"])
@pytest.mark.parametrize(
    "file", [None, "vectorview/sample_audvis_raw.fif", "vectorview/141027_cropped_90Hz_raw.fif"]
)
def test_planted_faults_are_found_with_their_reasons(data, file, kind):
    recording = api.read(data / file) if file else simulated()
    count, rows = recording.n_samples, recording.sensors.of_kind(kind)
    samples = recording.source.read(0, count, np.arange(len(recording.sensors)))
    step = np.median(np.diff(samples[rows]).std(axis=1))
    flat, noisy, jumping, unrelated = planted = rows[[10, 30, 50, 70]]
    noise = np.random.default_rng(1).standard_normal((2, count))
    samples[flat] = samples[flat, 0]
    samples[noisy] += 8 * step * noise[0]
    samples[jumping, count // 3 :] += 40 * np.diff(samples[jumping]).std()
    samples[unrelated] = step * noise[1]
    found = suspects(replace(recording, source=ArraySource(samples)))
    names = recording.sensors.names_of(planted)
    faults = dict(zip(names, ["flat", "noisy", "jumping", "uncorrelated"], strict=True))
    if file and kind == "grad":  # Measured planar gradiometers share too little to tell.
        del faults[names[3]]
    assert found == suspects(recording) | faults


@pytest.mark.parametrize("subject", range(1, 7))
def test_a_sound_sensor_on_the_line_of_zero_field_is_not_uncorrelated(subject):
    recording = simulate.recording_of(cohort.subject_raw(subject))
    assert suspects(recording) == {cohort.bad_channel(subject): "noisy"}


def test_the_channel_that_the_lab_marked_is_found(data):
    recording = api.read(data / systems.FILES["Vectorview"])
    assert "MEG 2443" not in suspects(recording)
    assert suspects(api.mark_bad(recording, good=["MEG 2443"]))["MEG 2443"] == "noisy"


@pytest.mark.parametrize(
    "file",
    [
        *systems.FILES.values(),
        "vectorview/141027_cropped_90Hz_raw.fif",
        "maxfilter/test_move_anon_erm_raw.fif",
        "maxfilter/sample_audvis_trunc_regIn_raw_sss.fif",
    ],
)
def test_measured_recordings_raise_few_alarms(data, file, note_figure):
    recording = api.read(data / file)
    found = suspects(recording)
    note_figure("suspects", list(found.items()))
    sizes = recording.source.read(0, recording.n_samples, np.arange(len(recording.sensors))).std(1)
    for name in [name for name, fault in found.items() if fault == "flat"]:  # These are no alarms.
        row = recording.sensors.index(name)
        peers = recording.sensors.of_kind(recording.sensors.kinds[row])
        assert sizes[row] < 0.02 * np.median(sizes[peers])
        del found[name]
    assert len(found) <= 0.01 * len(recording.sensors.of_kind("grad", "mag", "eeg"))


@pytest.mark.slow
def test_simulations_raise_no_false_alarm():
    assert suspects(simulated()) == {}
    assert suspects(patient.simulate_patient()) == {patient.BAD_CHANNEL: "noisy"}
