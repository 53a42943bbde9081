from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import simulate
from workbench import api


def mne_epochs(raw, code, **options):
    events = mne.find_events(raw, verbose="error")
    return mne.Epochs(raw, events, code, -0.1, 0.2, preload=True, verbose="error", **options)


def worst_error(ours, theirs):
    """The largest difference on any channel, as a share of that channel's size."""
    return (np.abs(ours - theirs).max(axis=1) / np.abs(theirs).max(axis=1)).max()


def test_average_with_rejection_and_projection_equals_mnes(note_figure):
    raw = simulate.evoked_raw()
    raw.info["bads"] = [raw.ch_names[7]]
    for row, trial, size in [(0, 0, 1e-9), (306, 4, 3e-4), (7, 6, 1e-9)]:
        raw[row, simulate.ONSETS[trial] + 20] = size
    raw.set_annotations(mne.Annotations(simulate.ONSETS[8] / 500, 0.01, "BAD_move"))
    raw.add_proj(mne.compute_proj_raw(raw, n_grad=0, n_mag=2, verbose="error"), verbose="error")
    epochs = mne_epochs(raw, 1, reject={"grad": 3e-10, "mag": 5e-12, "eog": 2e-4})
    marks = (api.Annotation(simulate.ONSETS[8] / 500, 0.01, "BAD_move"),)
    recording = replace(simulate.recording_of(raw), annotations=marks)
    ours = api.average(recording, ["Odd=1", "2"], (-100, 200)).condition("Odd")
    assert ours.trials == len(epochs) == 7
    assert ours.epochs.rejected == {"0": (raw.ch_names[0],), "2": ("EOG061",), "4": ("bad span",)}
    np.testing.assert_allclose(ours.times, epochs.times, atol=1e-12)
    trials = epochs.get_data()
    note_figure("error", worst_error(ours.data, trials.mean(axis=0)))
    assert worst_error(ours.data, trials.mean(axis=0)) < 1e-9
    error = trials.std(axis=0, ddof=1) / np.sqrt(7)
    assert worst_error(ours.standard_error[:307], error[:307]) < 1e-9
    plus_minus = (trials[::2].mean(axis=0) - trials[1::2].mean(axis=0)) / 2
    assert worst_error(ours.plus_minus[:307], plus_minus[:307]) < 1e-9


def test_filtered_average_equals_mnes(simulated_raw, note_figure):
    raw = mne.io.read_raw(simulated_raw, preload=True, verbose="error")
    theirs = mne_epochs(raw.filter(2, 40, verbose="error"), 2, baseline=(-0.05, 0)).average()
    ours = api.average(simulated_raw, "2", (-100, 200), (-50, 0), 2, 40).condition()
    note_figure("error", worst_error(ours.data[:306], theirs.data))
    assert worst_error(ours.data[:306], theirs.data) < 1e-9


@pytest.mark.parametrize(
    ("rule", "category"),
    [
        ("1", "Event 1 (simple)"),
        ("1 before 2 within 1100", "Event 1 followed by 2 within 1100 ms"),
        ("1 after 2 within 1100", "Event 1 preceded by 2 within 1100 ms"),
    ],
)
def test_average_equals_the_acquisition_programs(data, rule, category, note_figure):
    with api.collecting_warnings():
        raw = data / "vectorview/test_elekta_3ch_raw.fif"
        ours = api.average(raw, rule, (-50, 300), reject=False)  # As it was acquired.
    path = data / "vectorview/test_elekta-ave.fif"
    vendor = mne.read_evokeds(path, category, (-0.05, 0), proj=False, verbose="error")
    assert ours.condition().trials == vendor.nave
    difference = ours.condition().data[:3] - vendor.get_data(list(ours.sensors.names[:3]))
    worst = np.abs(difference * [[1e15], [1e13], [1e13]]).max()
    note_figure("fT or fT/cm", worst)
    assert worst < 1


def test_trials_over_a_gap_or_an_end_are_rejected():
    raw = simulate.evoked_raw()
    raw[:306, simulate.ONSETS[2] + 10] = np.nan
    evoked = api.average(simulate.recording_of(raw), "1", (-400, 100)).condition()
    assert evoked.epochs.rejected == {"0": ("outside the recording",), "1": ("missing samples",)}
    assert np.isfinite(evoked.data).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"event": "7"}, r"code 7. There are: 1 \(10 times\)"),
        ({"event": "tone"}, "not understood"),
        ({"event": ["A=1", "A=2"]}, "Two conditions"),
        ({"window": (100, -100)}, "must end after"),
        ({"window": (0, 60_000)}, "longer than the recording"),
        ({"baseline": (-900, -800)}, "holds no sample"),
        ({"reject_mag": 1}, "All 10 trials of '1' were rejected"),
    ],
)
def test_mistakes_are_named(simulated_raw, arguments, cause):
    with pytest.raises(api.InputError, match=cause):
        api.average(simulated_raw, **arguments)


def test_losing_a_third_of_the_trials_is_told():
    raw = simulate.evoked_raw()
    for onset in simulate.ONSETS[2:8:2]:
        raw[:306, onset + 10] = np.nan
    with pytest.warns(api.WorkbenchWarning, match="3 of the 10 trials of '1' were rejected"):
        api.average(simulate.recording_of(raw), "1", (-100, 100))


def test_averages_are_cropped_as_by_mne_and_fit_as_before(simulated_raw, tmp_path):
    whole = api.average(simulated_raw, "1", (-100, 200))
    part = api.crop(whole, (50, 150))
    for name, each in (("whole", whole), ("part", part)):
        api.write(each, tmp_path / f"{name}-ave.fif")
    expected, found = (mne.read_evokeds(tmp_path / f"{e}-ave.fif")[0] for e in ("whole", "part"))
    np.testing.assert_array_equal(found.data, expected.crop(0.05, 0.15).data)
    np.testing.assert_allclose(found.times, expected.times, atol=1e-7)
    fits = [api.fit_dipole(each, 100, sphere=(0, 0, 40)) for each in (whole, part)]
    np.testing.assert_allclose(fits[0].position, fits[1].position, atol=1e-4)
    with pytest.raises(api.InputError, match="outside the data"):
        api.crop(whole, (50, 900))


def test_a_repeated_fit_is_numbered_and_keeps_its_number(simulated_raw, tmp_path):
    with api.Study.create(tmp_path / "a.study") as study:
        averages = study.run(api.average, study.run(api.read, simulated_raw), "1")
        first, second = (
            study.run(api.fit_dipole, averages, 100, sphere=(0, 0, z)) for z in (40, 45)
        )
        assert second.label == f"{first.label} (2)"
        study.remove(first)
        assert study.revise(second, sphere=(0, 0, 42)).label == second.label
