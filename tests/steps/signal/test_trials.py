"""Trials as data: cut, chosen by their metadata, and taken by the steps for trials."""

from pathlib import Path

import mne
import numpy as np
import pytest

from tests.support import simulate
from tests.support.commands import refusal, run, table
from tests.support.oracle import relative_error
from tests.support.simulate import recording_of, saved
from tests.support.trial_files import measured_raw, measured_trials
from workbench import api
from workbench.io.anatomy.template import template
from workbench.study.steps.step import find_step

MEG = list(range(36))
pytestmark = pytest.mark.usefixtures("quiet_mne")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def theirs(data):
    return measured_trials(data).apply_proj()


@pytest.fixture
def trials(data):
    return api.read(saved(measured_trials(data), "a-epo.fif"))


def test_cut_trials_are_mnes(data):
    raw = measured_raw(data)
    events = np.c_[raw.first_samp + np.array([5, 150, 225, 300, 400]), [0] * 5, [1, 1, 2, 7, 2]]
    mne.write_events("a-eve.fif", events)
    raw.set_annotations(mne.Annotations(0.76, 0.01, "BAD"))
    Path("log.csv").write_text("rt;word;ok\n1;a;TRUE\n0,5;b;FALSE\n2;c;TRUE\n3;d;TRUE\n;=e;TRUE\n")
    options = "--event low=1 high=2 --window -50 100 --lowpass 40 --no-reject --metadata log.csv"
    run("cut-trials", saved(raw, "a_raw.fif"), options, "--events a-eve.fif -o a-epo.fif")
    ours = mne.read_epochs("a-epo.fif")
    raw.filter(None, 40, picks=["meg", "eog"])
    theirs = mne.Epochs(raw, events, {"low": 1, "high": 2}, -0.05, 0.1, preload=True)
    assert relative_error(ours.get_data(MEG), theirs.get_data(MEG)) < 1e-5
    np.testing.assert_array_equal(ours.events, theirs.events)
    assert (ours.event_id, list(ours.selection)) == (theirs.event_id, list(theirs.selection))
    assert ours.drop_log == (("outside the recording",), (), ("bad span",), ("IGNORED",), ())
    assert ours.metadata.fillna(-1).to_numpy().tolist() == [[0.5, "b", False], [-1, "=e", True]]
    Path("log.csv").write_text("rt\n1\n2\n")
    assert "have 2 rows" in refusal("cut-trials a_raw.fif --events a-eve.fif", options)


@pytest.mark.parametrize(
    ("rule", "query"),
    [
        ("tone", "tone"),
        ("side == left", "side == 'left'"),
        ("Other=side == '=right'", "side == '=right'"),
        ("Fast=reaction time <= 0.41 and correct == true", "`reaction time` <= 0.41 and correct"),
        ("block == 2", "block == 2"),
        ("block>1 or side != left", "block > 1 or side != 'left'"),
    ],
)
def test_conditions_by_metadata_are_mnes(trials, theirs, rule, query):
    [ours] = api.average(trials, [rule], reject=False)
    expected = theirs[query].average()
    assert ours.trials == expected.nave
    np.testing.assert_allclose(ours.times, expected.times, atol=1e-7)
    assert relative_error(ours.data[:36], expected.data) < 1e-5


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("block=2", "write 'block == 2'"),
        ("blok == 2", "block"),
        ("side == lfet", "left"),
        ("side < left", "holds text"),
        ("block == __import__('os').getpid()", "holds numbers"),
        ("block > 7", "No trial fits"),
    ],
)
def test_a_condition_that_is_not_understood_is_refused(trials, rule, cause):
    with pytest.raises(api.InputError, match=cause):
        api.average(trials, [rule])


def test_a_comparison_is_never_taken_for_a_code():
    with pytest.raises(api.InputError, match="no metadata"):
        api.average(recording_of(simulate.plain_raw([[0, 0, 1, 0]], "stim")), ["block == 1"])


@pytest.mark.slow
def test_a_column_parts_the_trials(trials, theirs):
    assert api.average(trials, by="block", reject=False).names == ("block 1", "block 2")
    fewer = api.find_events(trials).pick(np.arange(1, len(theirs)))
    for choice in ({"by": "block"}, {"event": ["block == 1"]}):
        ours = api.average(trials, events=fewer, reject=False, **choice)[0]
        assert ours.trials == len(theirs["block == 1"]) - 1
    run("choose-trials a-epo.fif --by block --event", ["Right=side != left"], "-o b-epo.fif")
    ours, expected = mne.read_epochs("b-epo.fif"), theirs["side != 'left' and block == 2"]
    np.testing.assert_array_equal(ours["block 2"].selection, expected.selection)
    assert relative_error(ours["block 2"].get_data(MEG), expected.get_data(MEG)) < 1e-5
    rows = table("trial-table b-epo.fif")[0]
    assert [float(row["reaction time"]) for row in rows] == list(
        theirs["side != 'left'"].metadata["reaction time"]
    )
    assert (rows[0]["condition"], rows[0]["side"]) == ("Right/block 1", "'=right")


@pytest.mark.slow
def test_trials_are_cropped_joined_and_resampled_one_by_one(trials, theirs):
    def samples(recording):
        return api.stored_epochs(recording).read(np.arange(len(recording.trials)))[:, :36]

    cropped = theirs.copy().crop(0, 0.05).get_data(MEG)
    assert relative_error(samples(api.crop(trials, (0, 50))), cropped) < 1e-5
    parts = [api.choose_trials(trials, [f"B{block}=block == {block}"]) for block in (1, 2)]
    with pytest.warns(UserWarning, match="numbered anew"):
        both = api.join(parts)
    assert relative_error(samples(both), theirs.get_data(MEG)) < 1e-5
    assert both.trials.metadata.rows == trials.trials.metadata.rows
    assert api.average(both, reject=False)["B2"].trials == len(theirs["block == 2"])
    api.write(slow := api.resample(both, 200), "slow-epo.fif")
    alone = api.resample(api.average(both, ["B1"], reject=False, remove_baseline=False), 200)[0]
    np.testing.assert_allclose(mne.read_epochs("slow-epo.fif").times, alone.times, atol=1e-9)
    mean = api.average(slow, ["B1"], reject=False, remove_baseline=False)[0]
    assert relative_error(mean.data[:36], alone.data[:36]) < 1e-9


def test_a_filter_stays_within_each_trial_even_without_its_seam():
    values = np.arange(4.0)[:, None, None] * np.ones((4, 2, 200))
    trials = api.read(saved(mne.EpochsArray(values, mne.create_info(2, 200, "eeg")), "a-epo.fif"))
    bare = api.annotate(trials, remove=["1000 0 EDGE boundary"])
    np.testing.assert_allclose(
        api.filter_recording(bare, lowpass=20).read(), np.hstack(values), atol=1e-9
    )


@pytest.mark.slow
def test_metadata_are_de_identified(trials):
    Path("who.csv").write_text(
        "participant,note,rt\n" + "".join(f"Ada Quill,saw Quill,0.{k}\n" for k in range(8))
    )
    run("choose-trials a-epo.fif --metadata who.csv --deidentify -o b-epo.fif")
    assert b"Quill" not in Path("b-epo.fif").read_bytes()
    ours = mne.read_epochs("b-epo.fif")
    assert ours.metadata.iloc[:, -1].tolist() == [k / 10 for k in range(8)]
    assert ours.drop_log[6] == ("IGNORED",)


@pytest.mark.slow
def test_stored_trials_give_what_their_recording_gives():
    info = simulate.helmet_info(200.0, STI101="stim")
    samples = np.zeros((307, 17_000))
    samples[:306] = np.random.default_rng(0).standard_normal((306, 17_000))
    samples[:306] *= simulate.fixed_deviations(simulate.helmet_info())
    samples[306, np.arange(1, 41) * 400] = [1, 2] * 20
    recording, window = recording_of(mne.io.RawArray(samples, info)), (-700, 1200)
    api.write(api.cut_trials(recording, window=window, remove_baseline=False), "a-epo.fif")
    trials, theirs = api.read("a-epo.fif"), mne.read_epochs("a-epo.fif")
    few, one = {"channels": recording.sensors.names[:6]}, {"event": ["1"]}
    waves = few | one | {"frequencies": (10, 30, 10)}
    forward = api.forward(
        recording,
        template(),
        api.Transform("head", "mri", mne.transforms.translation(0, -0.02, -0.03)),
        spacing=25,
        sphere=(0, 0, 40),
    )
    analyses = {
        "average": lambda e, **k: api.average(e, **k)["1"].data[:306],
        "spectrum": lambda e, **k: api.spectrum(e, **one, **few, **k).density,
        "tfr": lambda e, **k: api.tfr(e, **waves, **k).read("power").astype(float),
        "plv": lambda e, **k: next(iter(api.phase_locking(e, **waves, **k).values.values())),
        "coherence": lambda e, **k: api.coherence(e, **one, reference="MEG 0113", **k).coherency,
        "test": lambda e, **k: api.cluster_test(e, **one, versus=["2"], **few, **k).t,
        "lcmv": lambda e, **k: find_step("lcmv")(e, forward, **one, **k).read(),
        "single trials": lambda e, **k: find_step("trial-waveforms")(e, **one, **few, **k).values,
        "spectral map": lambda e, **k: api.spectral_map(e, forward, **one, **k).values,
    }
    for name, analysis in analyses.items():
        expected = analysis(recording, window=window)
        assert relative_error(analysis(trials), expected) < 1e-4, name
    ours = api.spectrum(trials, segment=1000, **few)
    expected = theirs.compute_psd("welch", picks=range(6), n_fft=200, n_overlap=100, window="hann")
    assert relative_error(ours.density, expected.get_data().mean(axis=0)) < 1e-4
    noise = api.noise_covariance(trials, shrinkage=0, limits="fixed").matrix
    expected = mne.compute_covariance(theirs.apply_baseline((None, 0)), tmax=0).data
    assert relative_error(noise, expected) < 1e-3
