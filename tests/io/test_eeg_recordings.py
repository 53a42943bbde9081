"""EDF, BDF and BrainVision files, as clinics save them."""

import mne
import numpy as np
import pytest

from tests.support.eeg_files import SFREQ, SITES, write_brainvision, write_clinic_edf, write_edf
from workbench import api
from workbench.core.data.electrode_names import derivations
from workbench.io.deidentify.identities import identity_of
from workbench.io.files.sets import files_read

pytestmark = pytest.mark.filterwarnings("ignore:The electrodes.*standard positions")


def noise(labels, seconds=4, rate=SFREQ):
    rng = np.random.default_rng(1)
    return {label: 20 * rng.standard_normal((seconds, rate)) for label in labels}


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "A.EDF"])
def test_types_samples_and_notes(tmp_path, name):
    kinds = {
        "EEG Fp1-REF": "eeg", "EEG FP2-Ref": "eeg", "EEG T3-REF": "eeg", "Cz..": "eeg",
        "EEG EKG1-REF": "ecg", "EEG LOC-REF": "eog", "EMG chin": "emg", "EEG 26-REF": "misc",
        "POL DC01": "misc", "PHOTIC-REF": "misc", "SpO2": "misc", "F7-T3": "bipolar",
    }  # fmt: skip
    signals = noise(kinds)
    notes = [(1.5, 0, "Augen zu ä"), (2, 0.5, "=1+1")]
    units, filters = {"Cz..": "mV", "EEG T3-REF": "uv", "SpO2": "%"}, "HP:0.3s LP:70Hz"
    with api.collecting_warnings() as warnings:
        recording = api.read(write_edf(tmp_path / name, signals, notes, units, filters=filters))
    assert warnings == [
        "The electrodes are at standard positions, taken from their names and not measured."
    ]
    assert dict(zip(recording.sensors.names, recording.sensors.kinds, strict=True)) == kinds
    scales = [{"Cz..": 1e-3, "SpO2": 1}.get(label, 1e-6) for label in kinds]
    read = recording.read() / np.array(scales)[:, None]
    np.testing.assert_allclose(read, [each.ravel() for each in signals.values()], atol=0.01)
    assert [(m.onset, m.duration, m.label) for m in recording.annotations] == notes
    assert recording.sensors.band == pytest.approx((0.53, 70), abs=0.01)
    assert recording.sensors.index("T7") == recording.sensors.index("t3") == 2
    api.write(recording, tmp_path / "saved_raw.fif")
    again = api.read(tmp_path / "saved_raw.fif").sensors
    assert (again.names, again.kinds) == (recording.sensors.names, recording.sensors.kinds)
    assert again.standard_electrodes == tuple(kinds)[:4]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("Fp1-F7 F7-T3 T3-T5 T5-O1 P3-O1 T8-P8-0", True),
        ("Fpz-Cz Pz-Oz", True),
        ("Fp1-A1 Fp2-A2 C3-A1 C4-A2", True),
        ("C3:M2", True),
        ("Fp1-A1 Fp2-A1 C3-A1 C4-A1", False),
        ("Fp1-LE Fp2-LE C3-AVG Cz", False),
        ("EEG001-2800 EEG002-2800", False),
    ],
)
def test_only_a_common_reference_makes_electrodes(labels, expected):
    assert set(derivations(labels.split())) == {expected}


def test_rows_of_numbered_electrodes_are_not_taken_for_sites(tmp_path):
    labels = [f"{row}{k}" for row in "ABCD" for k in range(1, 33)]
    status = np.zeros((4, SFREQ)) + 2**20
    status[0] += 2**16  # BioSemi's bit for a new epoch.
    status[1:3, 50:60] += 7
    signals = noise([*labels, "EXG1"]) | {"Status": status}
    with api.collecting_warnings():
        recording = api.read(write_edf(tmp_path / "a.bdf", signals, units={"Status": "Boolean"}))
        events = api.find_events(recording)
    assert recording.sensors.counts() == {"eeg": 128, "stim": 1, "misc": 1}
    assert recording.sensors.electrodes is None
    assert (events.samples.tolist(), events.codes.tolist()) == ([250, 450], [7, 7])


def test_a_pause_is_a_seam_and_later_notes_stay_on_their_samples(tmp_path):
    path = write_edf(tmp_path / "a.edf", noise(SITES), [(60.5, 0, "spike")], clock=[0, 1, 60, 61])
    with pytest.warns(match="paused"):
        recording = api.read(path)
    assert recording.seams.tolist() == [2 * SFREQ]
    assert api.find_events(recording).samples.tolist() == [2.5 * SFREQ]


def test_slower_channels_read_the_same_in_any_piece(tmp_path):
    recording = api.read(write_edf(tmp_path / "a.edf", noise(SITES) | noise(["ECG"], rate=50)))
    assert recording.sfreq == SFREQ
    np.testing.assert_array_equal(recording.read(130, 333), recording.read()[:, 130:333])


def test_a_file_cut_short_says_so(tmp_path):
    path = write_edf(tmp_path / "a.edf", noise(SITES))
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.warns(match="cut short"):
        assert api.read(path).duration == 3


@pytest.mark.parametrize(
    "patient", ["0234567 F 02-MAY-1951 Haagse_Harriet", "Haagse, Harriet 0234567"]
)
def test_the_patient_is_known_and_does_not_leak(tmp_path, patient):
    path = write_clinic_edf(tmp_path / "a.edf", 4, patient=patient, notes=[(1, 0, "Harriet woke")])
    recording = api.rereference(api.read(path), ["ears"])
    person = identity_of(recording.sensors)
    assert (person.name, person.id) == ("Haagse Harriet", "0234567")
    with api.collecting_warnings():
        api.write(recording, tmp_path / "b_raw.fif", deidentify=True)
    stored = (tmp_path / "b_raw.fif").read_bytes().lower()
    assert not [word for word in (b"haagse", b"harriet", b"0234567", b"okonkwo") if word in stored]
    raw = mne.io.read_raw_fif(tmp_path / "b_raw.fif", verbose="error")
    assert not raw.info["subject_info"] and not raw.info["meas_date"]
    again = api.read(tmp_path / "b_raw.fif").sensors
    assert (again.names, again.reference_name) == (recording.sensors.names, "A1 + A2")


@pytest.mark.parametrize(("opened", "stem"), [("a.vhdr", None), ("a.eeg", "before renaming")])
def test_brainvision(tmp_path, opened, stem):
    samples = np.random.default_rng(0).standard_normal((4, 800))
    markers = [
        ("New Segment", "", 0), ("Stimulus", "S 12", 100), ("Response", "R  1", 150),
        ("New Segment", "", 400), ("Stimulus", "S 12", 500),
    ]  # fmt: skip
    write_brainvision(tmp_path / "a.vhdr", ["Fp1", "Cz", "VEOG", "ECG"], samples, markers, stem)
    recording = api.read(tmp_path / opened)
    assert recording.sensors.kinds == ("eeg", "eeg", "eog", "ecg")
    np.testing.assert_allclose(recording.read() * 1e6, samples, atol=1e-5)
    events = api.find_events(recording)
    assert (events.samples.tolist(), events.codes.tolist()) == ([100, 150, 500], [12, 1001, 12])
    assert recording.seams.tolist() == [400]
    assert {each.suffix for each in files_read(tmp_path / opened)} == {".vhdr", ".eeg", ".vmrk"}
    (tmp_path / "a.eeg").unlink()
    with pytest.raises(api.FileError, match="only a header"):
        api.read(tmp_path / "a.vhdr")
