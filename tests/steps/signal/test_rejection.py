from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import simulate
from workbench import api


def test_each_cause_rejects_what_mne_rejects_and_is_counted():
    raw, onsets = simulate.evoked_raw(), simulate.ONSETS
    for trial in (1, 3):
        raw[0, onsets[trial] + 20] = 1e-9
    raw[306, onsets[3] + 20] = 3e-4
    raw[4, onsets[5] - 30 : onsets[5] + 60] = 0.0
    raw.set_annotations(mne.Annotations(onsets[[7, 9]] / 500, 0.01, ["bad move", "spike"]))
    recording = api.annotate(
        simulate.recording_of(raw), [f"{onsets[7] * 2} 10 bad move", f"{onsets[9] * 2} 10 spike"]
    )
    options = {"event": "All=1,2", "window": (-50, 100), "flat_grad": 1, "flat_mag": 1}
    ours = api.average(recording, exclude=[onsets[11] * 2], **options)
    limits = {"reject": {"grad": 3e-10, "mag": 5e-12, "eog": 2e-4}}
    limits["flat"] = {"grad": 1e-13, "mag": 1e-15}
    events = mne.find_events(raw, verbose="error")
    theirs = mne.Epochs(raw, events, None, -0.05, 0.1, **limits, verbose="error")
    theirs.drop([11], verbose="error").drop_bad(verbose="error")
    np.testing.assert_array_equal(ours.condition().epochs.accepted, theirs.selection)
    np.testing.assert_allclose(ours.condition().data[:306], theirs.average().data, atol=1e-24)
    table = api.list_rejections(ours)
    assert table.rows[0] == ("All", raw.ch_names[0], 2, 19)
    others = dict.fromkeys([raw.ch_names[4], "EOG061", "bad span", "rejected by hand"], 1)
    assert {cause: count for _, cause, count, _ in table.rows[1:]} == others
    assert (
        api.average(recording, reject=False, reject_spans=False, **options).condition().trials == 19
    )


def test_conditional_events_count_to_the_edge_of_their_window():
    line = np.zeros(2000)
    line[[100, 600, 1100, 1700]], line[[150, 651, 1050, 1500]] = 2, 1
    recording = simulate.recording_of(simulate.plain_raw([line, line], ["eeg", "stim"]))
    rules = ["A=1 after 2 within 100", "B=1 before 2 within 100", "C=1 after 2 within 102"]
    averages = api.average(recording, rules, (-10, 10))
    found = [each.epochs.onsets.tolist() for each in averages.conditions]
    assert found == [[150], [1050], [150, 651]]


def test_stored_categories_give_the_acquisition_programs_averages(data, note_figure):
    with api.collecting_warnings():
        ours = api.average(
            data / "vectorview/test_elekta_3ch_raw.fif", category="all", baseline=(-50, 0)
        )
    path = data / "vectorview/test_elekta-ave.fif"
    vendors = mne.read_evokeds(path, baseline=(-0.05, 0), proj=False, verbose="error")
    assert len(vendors) == 7
    assert [(each.name, each.trials) for each in ours.conditions] == [
        (each.comment, each.nave) for each in vendors
    ]
    for mine, vendor in zip(ours.conditions, vendors, strict=True):
        np.testing.assert_allclose(mine.times, vendor.times, atol=1e-6)
        difference = mine.data[:3] - vendor.get_data(list(ours.sensors.names[:3]))
        worst = np.abs(difference * [[1e15], [1e13], [1e13]]).max()
        note_figure("fT or fT/cm", worst)
        assert worst < 1


def test_unknown_or_absent_categories_are_refused(data, simulated_raw):
    with api.collecting_warnings(), pytest.raises(api.InputError, match="category"):
        api.average(data / "vectorview/test_elekta_3ch_raw.fif", category="Tones")
    with pytest.raises(api.InputError, match="stores no averaging categories"):
        api.average(simulated_raw, category="all")


def test_the_three_refusals_name_the_cause_and_the_way_out(simulated_raw):
    silent = simulate.recording_of(simulate.plain_raw(np.zeros((2, 900)), ["eeg", "stim"]))
    with pytest.raises(api.InputError, match=r"No events were found.*another trigger channel"):
        api.average(silent)
    with pytest.raises(api.InputError, match=r"All 10 trials.*MEG.*raise the limits"):
        api.average(simulated_raw, reject_grad=1)
    with pytest.raises(api.InputError, match=r"Nyquist.*250 Hz\. Lower it"):
        api.average(simulated_raw, lowpass=300)


def test_a_bad_channel_without_samples_spoils_nothing():
    raw = simulate.evoked_raw()
    raw[5, :] = np.nan
    recording = simulate.recording_of(raw)
    with pytest.raises(api.InputError, match="Mark the channels without valid samples bad"):
        api.average(recording)
    marked = replace(recording, sensors=recording.sensors.with_bads([raw.ch_names[5]]))
    assert api.average(marked, "1").condition().trials == 10
