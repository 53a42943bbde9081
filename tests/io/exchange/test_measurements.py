"""Recordings, trials, averages and their marks from mne and back, on measured files."""

import pickle
import shutil

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import systems, trial_files
from workbench import api

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
slow = pytest.mark.slow
OTHERS = {
    "Artemis123": "other-systems/artemis/Artemis_Data_2017-04-14-10h-38m-59s_Phantom_1k_HPI_1s.bin",
    "MaxFilter": "maxfilter/sample_audvis_trunc_regIn_raw_sss.fif",
    "MaxShield": "maxfilter/test_move_anon_erm_raw.fif",
    "EEG": "epilepsy/temporal_spikes_raw.fif",
}


def measured(data, system):
    if system == "Artemis123":
        return mne.io.read_raw_artemis123(data / OTHERS[system], add_head_trans=False)
    if system in OTHERS:
        return mne.io.read_raw_fif(data / OTHERS[system], allow_maxshield="yes")
    return systems.read_with_mne(data, system)


def assert_same_info(back, given):
    for key in ("ch_names", "sfreq", "highpass", "lowpass", "line_freq", "meas_date"):
        assert back[key] == given[key], key
    assert set(back["bads"]) == set(given["bads"])
    assert bool(back["custom_ref_applied"]) == bool(given["custom_ref_applied"])
    assert back.get_channel_types() == given.get_channel_types()
    assert back.compensation_grade == given.compensation_grade
    for key, field in [("chs", "loc"), ("dig", "r")]:
        assert_array_equal(*([each[field] for each in info[key] or ()] for info in (back, given)))
    assert_array_equal(
        *(each["dev_head_t"] and each["dev_head_t"]["trans"] for each in (back, given))
    )
    for ours, theirs in zip(back["projs"], given["projs"], strict=True):
        assert (ours["desc"], ours["active"]) == (theirs["desc"], theirs["active"])
        assert_array_equal(ours["data"]["data"], theirs["data"]["data"])


def assert_same_raw(back, given):
    assert_same_info(back.info, given.info)
    assert (back.first_samp, back.last_samp) == (given.first_samp, given.last_samp)
    assert_array_equal(back.times, given.times)
    assert_array_equal(back.get_data(), given.get_data())
    assert list(back.annotations.description) == list(given.annotations.description)
    assert_allclose(back.annotations.onset, given.annotations.onset, 0, 1e-12)
    assert_array_equal(back.annotations.duration, given.annotations.duration)


def there_and_back(value, **options):
    return api.to_mne(api.from_mne(value, **options))


def assert_close(found, expected, share=1e-12):
    """Within a share of each channel's size."""
    assert (
        np.abs(found - expected) <= share * np.abs(expected).max(-1, keepdims=True) + 1e-20
    ).all()


@slow
@pytest.mark.parametrize("system", [*systems.FILES, *OTHERS])
def test_each_system_comes_back_with_the_same_numbers_channels_and_times(data, system):
    raw = measured(data, system)
    assert_same_raw(back := there_and_back(raw), raw)
    assert not (back.preload or raw.preload)
    events = mne.make_fixed_length_events(raw, duration=raw.duration / 5)
    assert_array_equal(there_and_back(events, recording=raw), events)
    epochs = mne.Epochs(raw, events, tmin=0, tmax=raw.duration / 8, baseline=(None, None))
    trials = there_and_back(epochs)
    assert_array_equal(trials.get_data(), epochs.get_data())
    assert_array_equal(trials.events, epochs.events)
    assert_array_equal(trials.times, epochs.times)
    assert_same_info(trials.info, epochs.info)
    average = there_and_back(evoked := epochs.average())
    assert_array_equal(average.data, evoked.data)
    assert_array_equal(average.times, evoked.times)
    assert_same_info(average.info, evoked.info)
    assert (average.nave, average.baseline) == (evoked.nave, evoked.baseline)
    covariance = mne.compute_covariance(epochs.load_data(), rank="full")
    noise = there_and_back(covariance)
    assert_array_equal(noise.data, covariance.data)
    assert (noise.ch_names, noise.nfree) == (covariance.ch_names, covariance.nfree)


def _joined(raw):
    return mne.concatenate_raws([raw.copy().crop(1, 1.5), raw.copy().crop(0.2, 0.6)])


def _undated(raw):
    raw.set_meas_date(None).set_annotations(
        mne.Annotations([0.5, 1], [0.2, 0], ["BAD_x", "øre 耳"])
    )
    return raw.crop(0.3)


CHANGES = {
    "lazy": lambda raw: raw,
    "projected lazily": lambda raw: raw.apply_proj(),
    "filtered": lambda raw: raw.load_data().filter(20, 80).resample(250.3),
    "reordered": lambda raw: raw.reorder_channels(raw.ch_names[::-1]).crop(0.5, 1),
    "joined": _joined,
    "undated": _undated,
    "referenced": lambda raw: raw.load_data().set_eeg_reference([raw.ch_names[19]]),
    "array": lambda raw: mne.io.RawArray(raw.get_data(), mne.create_info(25, 100 / 3, "mag"), 7),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_raw_comes_back_as_it_was_changed(small_raw, change):
    raw = CHANGES[change](small_raw.copy())
    recording = api.from_mne(raw)
    assert_same_raw(api.to_mne(recording), raw)
    assert_close(recording.read(), raw.copy().apply_proj().get_data(), 1e-6)
    assert recording.seams.tolist() == ([151] if change == "joined" else [])
    if change == "undated":
        assert recording.annotations[0].onset == pytest.approx(0.2, abs=1e-3)


def test_neither_side_is_reached_by_changes_to_the_other(small_raw):
    for raw in small_raw.copy(), small_raw.copy().load_data():
        recording = api.from_mne(raw)
        before = recording.read()
        for each in raw, api.to_mne(recording):
            each.crop(0.1).load_data()._data[:] = 0
            each.info["projs"][0]["data"]["data"][:] = 1
            each.info["dev_head_t"]["trans"][:] = 0
        assert_array_equal(recording.read(), before)
        assert_same_raw(api.to_mne(recording), small_raw)
    array = mne.io.RawArray(samples := np.ones((1, 5)), mne.create_info(1, 100.0, "eeg"))
    recording = api.from_mne(array)
    samples[:] = 2
    assert (recording.read() == 1).all()


def test_the_raw_that_we_give_works_as_any_other(small_raw, tmp_path):
    raw, names = there_and_back(small_raw), small_raw.ch_names[::-2]
    ours, theirs = (each.copy().pick(names).crop(0.5).apply_proj() for each in (raw, small_raw))
    assert_close(ours.get_data(), theirs.get_data())
    assert_same_raw(_joined(raw), _joined(small_raw))
    raw.save(tmp_path / "a_raw.fif")
    assert_close(mne.io.read_raw(tmp_path / "a_raw.fif").get_data(), raw.get_data(), 1e-6)
    loaded = there_and_back(small_raw.copy().load_data())
    assert_same_raw(pickle.loads(pickle.dumps(loaded)), small_raw)


def test_the_info_tells_what_was_done_here(small_raw):
    extra = mne.compute_proj_raw(small_raw, n_grad=1, n_mag=0, n_eeg=0)
    filtered = api.filter_recording(api.mark_bad(small_raw, [small_raw.ch_names[0]]), 20, 80)
    raw = api.to_mne(filtered)
    assert (raw.info["highpass"], raw.info["lowpass"]) == (20, 80)
    assert raw.info["bads"] == [small_raw.ch_names[0], small_raw.ch_names[4]]
    assert not any(each["active"] for each in raw.info["projs"])
    assert_close(raw.apply_proj().get_data(), filtered.read(), 1e-6)
    for changed in api.set_projections(filtered, add=extra), api.rereference(filtered):
        raw = api.to_mne(changed)
        assert_array_equal(raw.get_data(), changed.read())
        assert all(each["active"] for each in raw.info["projs"])
    assert raw.info["custom_ref_applied"]


def test_a_recording_that_was_cut_here_counts_its_samples_as_mne_would(small_raw):
    ours = api.to_mne(api.crop(small_raw, (500, 1500)))
    start = ours.first_samp - small_raw.first_samp
    assert start == round(0.5 * small_raw.info["sfreq"])
    expected = small_raw.copy().apply_proj().get_data(start=start, stop=start + ours.n_times)
    assert_close(ours.apply_proj().get_data(), expected, 1e-6)
    half = small_raw.info["sfreq"] / 2
    found, theirs = api.to_mne(api.resample(small_raw, half)), small_raw.copy().resample(half)
    assert (found.info["sfreq"], found.first_samp) == (half, theirs.first_samp)
    assert found.info["lowpass"] <= half / 2


def test_a_file_that_is_being_read_is_not_replaced_and_a_change_is_noticed(raw_file, tmp_path):
    path = shutil.copyfile(raw_file, tmp_path / "a_raw.fif")
    raw = mne.io.read_raw_fif(path)
    recording = api.from_mne(raw)
    with pytest.raises(api.FileError, match="is an input"):
        api.to_mne(recording).save(path, overwrite=True)
    with pytest.raises(api.FileError, match="is an input"):
        api.write(raw, path, overwrite=True)
    with path.open("ab") as file:
        file.write(b"\0" * 16)
    with pytest.raises(api.FileError, match="written to while it was open"):
        recording.read(0, 10)


def test_a_pause_is_no_signal_here_and_zeros_there(small_raw):
    raw = small_raw.copy().load_data()
    raw.annotations.append(raw.first_time + raw.times[100], 50 / raw.info["sfreq"], "BAD_ACQ_SKIP")
    raw._data[:, 100:150] = 0
    recording = api.from_mne(raw)
    assert np.flatnonzero(np.isnan(recording.read()[0])).tolist() == list(range(100, 150))
    assert_same_raw(api.to_mne(recording), raw)


@slow
def test_the_compensation_grade_reaches_the_model_and_comes_back(data):
    raw = measured(data, "CTF")
    for grade in 0, 1, 3:
        recording = api.from_mne(changed := raw.copy().apply_gradient_compensation(grade))
        assert getattr(recording.sensors.compensation, "grade", 0) == grade
        assert_same_raw(back := api.to_mne(recording), changed)
        expected = raw.copy().apply_gradient_compensation(2).get_data()
        assert_close(back.apply_gradient_compensation(2).get_data(), expected, 1e-9)


@slow
def test_the_rank_after_sss_goes_both_ways(raw_file):
    raw = mne.io.read_raw_fif(raw_file).del_proj().pick("meg").crop(0, 0.5)
    theirs = mne.preprocessing.maxwell_filter(raw, origin=(0, 0, 0.04))
    rank = mne.compute_rank(theirs, "info")["meg"]
    assert api.from_mne(theirs).sensors.sss_rank == rank < 81
    assert mne.compute_rank(there_and_back(theirs), "info") == {"meg": rank}
    ours = api.sss(raw)
    assert mne.compute_rank(api.to_mne(ours), "info") == {"meg": ours.sensors.sss_rank}
    assert_array_equal(api.to_mne(ours).get_data(), ours.read())


def test_trials_keep_their_conditions_metadata_and_waiting_projections(data):
    epochs = trial_files.measured_trials(data)
    back = there_and_back(epochs)
    assert_array_equal(back.get_data(), epochs.get_data())
    assert_same_info(back.info, epochs.info)
    assert (back.event_id, back.baseline) == (epochs.event_id, epochs.baseline)
    assert back.drop_log == epochs.drop_log
    assert back.metadata.equals(epochs.metadata)
    assert_close(back.apply_proj().average().data, epochs.copy().apply_proj().average().data)
    with pytest.warns(api.WorkbenchWarning, match="between two samples"):
        api.from_mne(epochs.shift_time(0.0005))


def test_averages_keep_their_times_and_their_effective_trials(evokeds):
    few = [each.copy().pick(each.ch_names[:30]) for each in evokeds[:2]]
    few.append(mne.combine_evoked(few, [1, -0.7]).shift_time(0.0004).apply_baseline())
    averages = api.from_mne(few)
    assert averages.names == tuple(each.comment for each in few)
    for back, given in zip(api.to_mne(averages), few, strict=True):
        assert_array_equal(back.data, given.data)
        assert_allclose(back.times, given.times, 0, 1e-7)  # FIF rounds the first time.
        assert (back.nave, back.comment, back.baseline) == (
            given.nave,
            given.comment,
            given.baseline,
        )
        assert_same_info(back.info, given.info)
        assert not np.shares_memory(back.data, averages[given.comment].data)
        assert not np.shares_memory(given.data, averages[given.comment].data)
    assert api.from_mne({"a": few[0], "b": few[1]}).names == ("a", "b")
    few[1].info["bads"] = few[1].ch_names[:1]
    with pytest.raises(api.InputError, match=r"The bad channels of .* differ"):
        api.from_mne(few)


def test_an_average_gets_its_projections_and_its_standard_error(data):
    epochs = trial_files.measured_trials(data)
    with epochs.info._unlock():
        for each in epochs.info["projs"]:
            each["active"] = False
    mean, error = epochs.average(), epochs.standard_error()
    [evoked] = api.from_mne([mean, error])
    assert_array_equal(evoked.standard_error, error.data)
    back = api.to_mne(evoked)
    assert_close(back.data, mean.apply_proj().data, 1e-6)
    assert_same_info(back.info, mean.info)
    with pytest.raises(api.InputError, match="standard error is no average"):
        api.from_mne(error)


def test_events_count_from_the_first_stored_sample_here(small_raw):
    first, recording = small_raw.first_samp, api.from_mne(small_raw)
    rows = np.array([[first + 500, 0, 2], [first + 100, 0, 1]])
    events = api.from_mne(rows, recording=recording, event_id={"Tone": 1})
    assert first > 0
    assert (events.samples.tolist(), events.name_of(1)) == ([100, 500], "Tone")
    assert_array_equal(api.to_mne(events), rows[::-1])
    with pytest.warns(api.WorkbenchWarning, match="1 of the 2 events lie outside"):
        cropped = api.from_mne(rows, recording=small_raw.copy().crop(small_raw.times[300]))
    assert cropped.samples.tolist() == [200]
    for wrong, given, message in [
        (rows, None, "recording=raw"),
        (rows - [first, 0, 0], recording, "add raw.first_samp"),
        (rows * 2, recording, "another sampling rate"),
        (rows / 7, recording, "whole numbers"),
        (rows, mne.Epochs(small_raw, rows[::-1], tmin=0, baseline=None), "have their own events"),
    ]:
        with pytest.raises(api.InputError, match=message):
            api.from_mne(wrong, recording=given)


@pytest.mark.parametrize("is_dated", [True, False])
def test_annotations_keep_their_places(small_raw, is_dated):
    raw = small_raw.copy() if is_dated else small_raw.copy().set_meas_date(None)
    new = mne.Annotations([0.25, 1.5], [0.1, 0], ["BAD_blink", "Spike"])
    raw.set_annotations(new)
    for given in new, raw.annotations, raw.annotations.copy():
        marks = api.from_mne(given, recording=raw)
        assert [each.onset for each in marks.items] == pytest.approx([0.25, 1.5], abs=2e-6)
    back = raw.copy().set_annotations(api.to_mne(marks)).annotations
    assert_allclose(back.onset, raw.annotations.onset, 0, 2e-6)
    assert there_and_back(new) == new
    if is_dated:
        with pytest.raises(api.InputError, match="count from a date"):
            api.from_mne(raw.annotations)


def test_undated_annotations_that_fit_both_ways_are_refused():
    raw = mne.io.RawArray(np.zeros((1, 1000)), mne.create_info(1, 100.0, "eeg"), first_samp=100)
    raw.set_annotations(mne.Annotations([2], [0], ["Spike"]))
    assert api.from_mne(raw.annotations, recording=raw).items[0].onset == 2
    with pytest.raises(api.InputError, match="nothing says what these annotations count from"):
        api.from_mne(raw.annotations.copy(), recording=raw)


def test_covariances_projections_and_transforms(data, small_raw):
    folder = data / "vectorview"
    full = mne.read_cov(folder / "sample_audvis-cov.fif")
    for covariance in full, full.copy().as_diag():
        back = api.to_mne(ours := api.from_mne(covariance))
        assert_array_equal(back.data, covariance.data)
        for key in ("names", "bads", "nfree", "diag", "projs"):
            assert (
                len(back[key]) == len(covariance[key])
                if key == "projs"
                else back[key] == covariance[key]
            )
        assert not any(np.shares_memory(ours.matrix, each.data) for each in (back, covariance))
    given = mne.read_proj(folder / "sample_audvis_ecg-proj.fif")
    for back, each in zip(there_and_back(given), given, strict=True):
        assert_array_equal(back["data"]["data"], each["data"]["data"])
        assert (back["desc"], back["data"]["col_names"]) == (
            each["desc"],
            each["data"]["col_names"],
        )
    transform = mne.read_trans(folder / "sample_audvis_trunc-trans.fif")
    assert there_and_back(transform) == transform
    assert api.from_mne(small_raw.info).names == tuple(small_raw.ch_names)


@pytest.mark.parametrize("name", ["sample_audvis_trunc_xfit.bdip", "sample_audvis_trunc_set1.dip"])
def test_dipoles(data, name):
    given = mne.read_dipole(path := data / "xfit" / name)
    back = api.to_mne(ours := api.from_mne(given))
    for field in ("times", "pos", "amplitude", "gof"):
        assert_allclose(getattr(back, field), getattr(given, field), 1e-6)
    assert_allclose(back.ori, given.ori, atol=1e-4)
    assert back.conf.keys() == given.conf.keys()
    for key, values in given.conf.items():
        assert_array_equal(back.conf[key], values)
    for field in ("position", "goodness", "limits", "volume", "chi2"):
        assert_allclose(getattr(ours, field), getattr(api.read(path), field), 1e-6)


def test_a_fixed_dipole_keeps_its_waveform(data):
    given = mne.read_dipole(data / "xfit/fixed_manual.fif")
    [back] = there_and_back(given)
    moments = np.outer(given.data[0], given.info["chs"][0]["loc"][3:6])
    assert_allclose(back.amplitude[:, None] * back.ori, moments, 1e-4)
    assert_array_equal(back.times, given.times)
