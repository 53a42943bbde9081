"""References, bad electrodes, artefacts and rejection in EEG, against mne and measured files."""

from dataclasses import replace
from itertools import pairwise

import mne
import numpy as np
import pytest

from tests.support.eeg_files import SFREQ, SITES, simulated, write_clinic_edf, write_edf
from workbench import api
from workbench.core.cleaning.artefacts.scalp_patterns import scalp_share
from workbench.core.data import ArraySource
from workbench.core.forward.field_maps.voltages import VoltageMap
from workbench.core.noise.subspaces import eeg_rank

pytestmark = pytest.mark.filterwarnings("ignore::workbench.api.WorkbenchWarning")
EEG = np.arange(len(SITES))


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    with api.collecting_warnings():
        return api.read(write_clinic_edf(tmp_path_factory.mktemp("eeg") / "clinic.edf", 70))


@pytest.fixture
def spikes(data):
    return data / "epilepsy" / "temporal_spikes_raw.fif"


def with_samples(recording, samples):
    return replace(recording, source=ArraySource(samples))


def suspects(recording):
    table = api.suggest_bads(recording)
    return dict(zip(table.column("channel"), table.column("fault"), strict=True))


@pytest.mark.parametrize(
    ("to", "theirs"), [([], "average"), (["cz"], ["Cz"]), (["ears"], ["TP9", "TP10"])]
)
def test_references_agree_with_mne_and_survive_saving(spikes, tmp_path, to, theirs):
    raw = mne.io.read_raw_fif(spikes, preload=True, verbose="error")
    raw.info["bads"] = ["F7"]
    expected = raw.set_eeg_reference(theirs, verbose="error").get_data(exclude="bads", picks="eeg")
    ours = api.rereference(api.rereference(api.mark_bad(api.read(spikes), ["F7"]), ["O1"]), to)
    api.write(ours, tmp_path / "a_raw.fif")
    again, good = api.read(tmp_path / "a_raw.fif"), ours.sensors.of_kind("eeg")
    assert again.sensors.reference_name == ours.sensors.reference_name
    stored = mne.io.read_raw_fif(tmp_path / "a_raw.fif", verbose="error").get_data(good)
    for each in (ours.read(channels=good), again.read(channels=good), stored):
        np.testing.assert_allclose(each, expected, atol=1e-6 * np.abs(expected).max())


def test_a_reference_replaces_the_average_projection_and_leaves_the_meg(data, tmp_path):
    before = api.read(data / "vectorview" / "test-ave.fif.gz")
    api.write(api.rereference(before, ["EEG 020"]), tmp_path / "a-ave.fif")
    old, eeg = before.conditions[0].data, before.sensors.of_kind("eeg")
    expected = old.copy()
    expected[eeg] -= old[before.sensors.index("EEG 020")]
    theirs = mne.read_evokeds(tmp_path / "a-ave.fif", 0, verbose="error").data
    for each in (theirs, api.read(tmp_path / "a-ave.fif").conditions[0].data):
        assert (np.abs(each - expected).max(axis=1) <= 1e-5 * np.abs(old).max(axis=1)).all()


@pytest.mark.parametrize(("to", "cause"), [(["X1"], "Only EEG"), (["Fp1"], "marked bad")])
def test_a_reference_must_be_a_good_electrode(clinic, to, cause):
    with pytest.raises(api.InputError, match=cause):
        api.rereference(api.mark_bad(clinic, ["Fp1"]), to)


def test_rebuilding_agrees_with_mne_and_adds_no_rank(spikes, tmp_path):
    raw, bad = mne.io.read_raw_fif(spikes, preload=True, verbose="error"), ["C3", "T8"]
    raw.info["bads"] = bad
    ours = api.rebuild_bads(api.read(spikes), bad)
    centre = VoltageMap(ours.sensors).cap.centre
    expected = raw.interpolate_bads(origin=centre, verbose="error").get_data()
    assert np.abs(ours.read() - expected).max() < 1e-4 * np.abs(expected).max()
    api.write(ours, tmp_path / "a_raw.fif")
    again = api.read(tmp_path / "a_raw.fif").sensors
    assert (again.bads, set(again.rebuilt_electrodes), eeg_rank(again)) == ((), set(bad), 72)


def test_a_rebuilt_electrode_shares_the_others_average(data):
    averages = api.read(data / "vectorview" / "test-ave.fif.gz")
    sensors, evoked = averages.sensors, averages.conditions[0]
    eeg, row = sensors.of_kind("eeg"), sensors.index("EEG 030")
    names = sensors.names_of(np.setdiff1d(eeg, row))
    without = replace(
        sensors.projections[3], channels=names, vectors=np.ones((1, 59)), applied=False
    )
    bare = replace(sensors, projections=(without,)).with_bads(["EEG 030"])
    recordings = (
        api.Recording(
            bare,
            evoked.sfreq,
            421,
            ArraySource(evoked.data + shift * np.isin(range(376), eeg)[:, None]),
        )
        for shift in (0, 1e-3)
    )
    first, second = (api.rebuild_electrodes(each, find_bad=False).read() for each in recordings)
    np.testing.assert_allclose(first[eeg], second[eeg], atol=1e-12)


def test_faults_are_found_and_spikes_are_none(spikes):
    recording, rng = api.read(spikes), np.random.default_rng(0)
    assert not suspects(recording)
    samples, at = recording.read(), recording.sensors.index
    size = np.median(samples.std(axis=1))
    samples -= samples[at("Cz")]  # The reference is flat, and sound.
    assert not suspects(with_samples(recording, samples))
    samples[at("F4")] += 10 * size * rng.standard_normal(samples.shape[1])
    samples[at("P3")] = 1.5 * samples[at("T8"), ::-1]
    samples[at("PO8")] += 20 * size * (np.arange(samples.shape[1]) // 1700 % 2)
    samples += 100 * size * np.sin(np.arange(samples.shape[1]) * np.pi / 5)  # Unreferenced mains.
    samples[[at("O2"), at("Cz")]] = 0
    found = suspects(with_samples(recording, samples))
    assert found.keys() == {"O2", "F4", "P3", "PO8"}, found


def test_a_measured_blink_has_the_eyes_pattern_and_responses_have_no_organ_s(data):
    averages = api.set_baseline(api.read(data / "vectorview" / "test-ave.fif.gz"))
    blink = api.read(data / "vectorview" / "sample_audvis_eog-proj.fif").items[4]
    rows = np.array([averages.sensors.index(each) for each in blink.channels])
    eyes, heart = (scalp_share(organ, averages.sensors, rows) for organ in ("eyes", "heart"))
    assert eyes(blink.vectors[0]) > 0.95 and heart(blink.vectors[0]) == 0
    responses = [each.data[rows, each.sample_at(0.1)] for each in averages.conditions]
    assert max(share(each) for share in (eyes, heart) for each in responses) < 0.8


@pytest.mark.slow
def test_a_patient_s_spikes_are_no_artefact(spikes):
    recording = api.read(spikes)
    assert not len(api.find_heartbeats(recording))
    assert api.average(recording, window=(-500, 500)).conditions[0].trials == 5
    cleaned = api.remove_components(recording)
    [blink] = cleaned.sensors.removed
    assert blink.channels[np.abs(blink.vectors).argmax()] == "Nz"
    before, after = (
        api.average(api.rereference(each), window=(-20, 20), reject=False, remove_baseline=False)
        .conditions[0]
        .data
        for each in (recording, cleaned)
    )
    assert np.linalg.norm(after - before) < 0.1 * np.linalg.norm(before)


@pytest.mark.parametrize(
    ("find", "name"), [(api.find_blinks, "blinks"), (api.find_heartbeats, "beats")]
)
def test_artefacts_are_found_without_their_electrodes(clinic, find, name):
    np.testing.assert_allclose(find(clinic).samples / SFREQ, simulated(70)[1][name], atol=0.03)


@pytest.mark.slow
def test_the_usual_cleaning_of_a_clinic_s_eeg(clinic):
    parts, samples = simulated(70)[0], clinic.read()
    samples[5] = 1e-4 * np.random.default_rng(0).standard_normal(samples.shape[1])
    spoilt = with_samples(clinic, samples)
    assert api.propose_cleaning(spoilt).column("step") == ["electrodes", "ica"]
    cleaned = api.clean(spoilt)
    assert cleaned.sensors.rebuilt_electrodes == ("EEG F4-REF",)
    assert sorted(each.name.split()[-1] for each in cleaned.sensors.removed_components) == [
        "eye",
        "heart",
    ]
    left = cleaned.read(channels=EEG) * 1e6 - parts["brain"]
    for name in ("blinks", "heart"):
        artefact = parts[name] - parts[name].mean(axis=1, keepdims=True)
        assert abs((left * artefact).sum() / (artefact**2).sum()) < 0.1
    assert left.std(axis=1).mean() < 0.3 * parts["brain"].std()


def test_blinks_reject_trials_where_there_is_no_eog(clinic):
    at = simulated(70)[1]
    evoked = api.average(clinic, window=(-100, 300)).conditions[0]
    kept = np.isin(range(len(at["tones"])), evoked.epochs.accepted)
    gaps = np.abs(at["tones"][:, None] + 0.1 - at["blinks"]).min(axis=1)
    assert not kept[gaps < 0.12].any() and kept[gaps > 0.45].all()
    assert not evoked.sensors.bads
    table = api.field_map(api.Averages((evoked,)), 100)
    assert max(table.column("measured_uV")) > 15
    peak = table.rows[int(np.argmax(table.column("measured_uV")))]
    assert np.linalg.norm(np.array(peak[1:4]) - [-57, 15, 121]) < 20  # Over the source.
    assert peak[-1] == "average"


@pytest.mark.slow
def test_neither_the_reference_nor_a_rebuilt_electrode_moves_a_source(spikes):
    marked = api.mark_bad(api.read(spikes), ["T7"])
    positions = [
        api.fit_dipole(api.average(each, window=(-500, 500)), time=0).position[0]
        for each in (marked, api.rereference(marked, ["Cz"]), api.rebuild_bads(marked))
    ]
    assert np.ptp(positions, axis=0).max() < 1e-4


def test_bipolar_derivations_are_averaged_but_never_modelled(tmp_path):
    parts, at = simulated(10)
    eeg = dict(zip(SITES, (parts["brain"] + parts["blinks"]).reshape(21, 10, -1), strict=True))
    pairs = {f"{a}-{b}": eeg[a] - eeg[b] for a, b in pairwise(["Fp1", "F7", "T3", "T5", "O1"])}
    recording = api.read(write_edf(tmp_path / "a.edf", pairs, [(5, 0, "spike")]))
    np.testing.assert_allclose(api.find_blinks(recording).samples / SFREQ, at["blinks"], atol=0.03)
    for step in (api.fit_dipole, api.field_map):
        with pytest.raises(api.InputError, match="bipolar derivations"):
            step(api.average(recording), time=0)


@pytest.mark.slow
def test_ica_beside_meg_cleans_the_eeg_and_leaves_the_meg_s_result(data):
    recording = api.read(data / "vectorview" / "sample_audvis_raw.fif")
    alone, both = (
        api.remove_components(recording, api.ica(recording, of=of)) for of in ("meg", "auto")
    )
    meg, eeg = recording.sensors.of_kind("grad", "mag"), recording.sensors.of_kind("eeg")
    np.testing.assert_allclose(both.read(channels=meg), alone.read(channels=meg), atol=1e-20)
    np.testing.assert_array_equal(alone.read(channels=eeg), recording.read(channels=eeg))
    eog = recording.read(channels=recording.sensors.of_kind("eog"))[0]
    before, after = (
        np.linalg.norm(api.filter_recording(each, 1, 40).read(channels=eeg) @ (eog - eog.mean()))
        for each in (recording, both)
    )
    assert after < 0.3 * before
