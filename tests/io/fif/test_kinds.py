"""FIF files of every kind, with their tags in any order, and the names that we write."""

import gzip
import shutil
import struct
from pathlib import Path

import mne
import numpy as np
import pytest

from tests.support.fif_edits import scrambled, tags, with_blocks
from workbench import api
from workbench.io.fif.buffers import buffers_of
from workbench.io.files.access import fingerprint
from workbench.io.vendors.sss_files import read_cross_talk
from workbench.report.facts import facts

pytestmark = pytest.mark.usefixtures("quiet_mne")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def raw():
    info = mne.create_info(["a", "b", "c"], 250.0, "eeg")
    made = mne.io.RawArray(np.random.default_rng(0).normal(size=(3, 2500)) * 1e-6, info)
    return made.add_proj(mne.compute_proj_raw(made, n_eeg=1))


def trials_of(raw, first=-0.2, last=0.5):
    events = np.array([[500, 0, 4], [1000, 0, 7], [1500, 0, 4]])
    baseline = (None, 0) if first < 0 else None
    return mne.Epochs(raw, events, {"tone": 4, "flash": 7}, first, last, baseline, preload=True)


def test_a_recording_that_was_edited_in_place(data):
    path = data / "other-systems/kit/test_bin_raw.fif"
    recording, theirs = api.read(path), mne.io.read_raw_fif(path)
    assert (len(recording.sensors), recording.n_samples) == (158, 2000)
    np.testing.assert_allclose(recording.read(), theirs.get_data(), rtol=1e-6)
    fast = buffers_of(theirs).read(0, 2000, np.arange(158))
    np.testing.assert_allclose(fast, theirs.get_data(), rtol=1e-6)
    edited = Path(shutil.copyfile(path, "edited_raw.fif"))
    assert fingerprint(edited) == fingerprint(path)
    content = bytearray(path.read_bytes())
    content[1_462_900] ^= 1  # Within the block that was added after the samples.
    edited.write_bytes(content)
    assert fingerprint(edited) != fingerprint(path)


@pytest.mark.parametrize("by", ["chain", "directory"])
def test_tags_are_followed_wherever_they_lie(data, raw, by):
    def moved(path, name):
        content = scrambled(Path(path).read_bytes(), by)
        Path(name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
        return Path(name)

    raw.save("plain_raw.fif")
    for name in ("a_raw.fif", "a_raw.fif.gz"):
        recording = api.read(moved("plain_raw.fif", name))
        assert recording.source._buffers[0]
        np.testing.assert_array_equal(recording.read(), api.read("plain_raw.fif").read())
    trials_of(raw).save("a-epo.fif")
    api.write(averages := api.average(api.read("a-epo.fif")), "plain-ave.fif")
    again = api.read(moved("plain-ave.fif", "a-ave.fif")).conditions[0]
    np.testing.assert_allclose(again.standard_error, averages.conditions[0].standard_error, 1e-5)
    cleaned = data / "maxfilter/sample_audvis_trunc_regIn_raw_sss.fif"
    rank = mne.io.read_info(cleaned)["proc_history"][0]["max_info"]["sss_info"]["nfree"]
    assert api.read(moved(cleaned, "a_raw_sss.fif")).sensors.sss_rank == rank
    cross_talk = data / "maxfilter/ct_sparse.fif"
    np.testing.assert_equal(
        vars(read_cross_talk(moved(cross_talk, "ct.fif"))), vars(read_cross_talk(cross_talk))
    )


@pytest.mark.parametrize(("target", "fault"), [(56, "in a circle"), (10**8, "cut short")])
def test_a_chain_that_leads_nowhere_is_refused(raw, target, fault):
    [path] = raw.save("a_raw.fif")
    content = bytearray(path.read_bytes())
    struct.pack_into(">i", content, list(tags(content))[9][0] + 12, target)
    path.write_bytes(content)
    with pytest.raises(api.FileError, match=fault):
        api.read(path)


def test_a_directory_that_leads_out_of_the_file_is_refused(raw):
    [path] = raw.save("a_raw.fif")
    content = bytearray(scrambled(path.read_bytes(), "directory"))
    struct.pack_into(">i", content, len(content) - 20, 10**8)
    path.write_bytes(content)
    with pytest.raises(api.FileError, match="cut short"):
        api.read(path)


@pytest.mark.parametrize("window", [(-0.2, 0.5), (-0.1, 0.3), (0.1, 0.4)])
def test_trials_are_listed_and_averaged_by_condition(raw, window):
    (theirs := trials_of(raw, *window)).save("trials-epo.fif")
    trials = api.read("trials-epo.fif")
    listed = facts(trials)
    assert (listed["kind"], listed["trials"]) == ("trials", 3)
    assert listed["conditions"] == {"tone": 2, "flash": 1}
    averages = api.average(trials)
    assert set(averages.names) == {"tone", "flash"}
    for ours in averages.conditions:
        np.testing.assert_allclose(ours.times, theirs.times, atol=1e-9)
        np.testing.assert_allclose(ours.data, theirs[ours.name].average().data, atol=1e-12)
    with pytest.raises(api.InputError, match="were saved from"):
        api.average(trials, window=(600, 800))
    with pytest.raises(api.FileError, match="no event list, but trials"):
        api.import_events(trials, "trials-epo.fif")


def test_split_trials_open_whole_or_not_at_all():
    values = np.random.default_rng(0).normal(size=(9, 4, 20_000))
    theirs = mne.EpochsArray(values, mne.create_info(4, 1000.0, "eeg"))
    first, *_, middle, last = theirs.save("a-epo.fif", split_size="2MB")
    np.testing.assert_allclose(api.read(first).read(), np.hstack(values), rtol=1e-6)
    aside = Path(middle).rename("aside")
    Path(last).rename(middle)
    aside.rename(last)
    with pytest.raises(api.FileError, match="out of order"):
        api.read(first)
    Path(middle).unlink()
    with pytest.raises(api.FileError, match=f"{Path(middle).name}, is missing"):
        api.read(first)


def test_what_mne_writes_is_named_by_what_it_is_not_by_what_it_contains(data, raw):
    evoked = mne.read_evokeds(data / "vectorview/left_auditory-ave.fif")[0].pick(range(8))
    places = {"rr": np.array([[0, 0, 0.06], [0.02, 0, 0.06]]), "nn": np.eye(3)[:2]}
    sources, sphere = mne.setup_volume_source_space(pos=places), mne.make_sphere_model()
    forward = mne.make_forward_solution(evoked.info, None, sources, sphere)
    noise = mne.make_ad_hoc_cov(evoked.info)
    inverse = mne.minimum_norm.make_inverse_operator(evoked.info, forward, noise)
    mne.minimum_norm.write_inverse_operator("a-inv.fif", inverse)
    with raw.info._unlock():
        raw.info["highpass"] = 1.0
    mne.preprocessing.ICA(2, method="infomax", max_iter=2).fit(raw).save("a-ica.fif")
    mne.io.write_info("a-info.fif", evoked.info)
    mne.Annotations([1], [1], ["x"]).save("a-annot.fif")
    evoked.get_montage().save("a-dig.fif")
    shutil.copyfile(data / "maxfilter/ct_sparse.fif", "a-ct.fif")
    Path("a-morph.fif").write_bytes(with_blocks(362, 362))
    Path("a-mri.fif").write_bytes(with_blocks((200, (201, 202), 107)))
    Path("a-new.fif").write_bytes(with_blocks((7777, 313, 355, 102)))
    named = {
        "inv": "holds an inverse operator",
        "ica": "holds an ICA decomposition",
        "info": "header without its samples",
        "annot": "holds annotations",
        "dig": "holds digitised points",
        "ct": "holds a cross-talk matrix",
        "morph": "holds a morph map",
        "mri": "holds an MRI set",
        "new": "holds no recording",
    }
    for ending, words in named.items():
        with pytest.raises(api.FileError, match=words):
            api.read(Path(f"a-{ending}.fif").replace("nameless.fif"))


@pytest.mark.parametrize(("name", "count"), [("fixed_manual", 1), ("sequential", 6)])
def test_the_waveforms_of_xfit_are_dipoles(data, name, count):
    model = api.read(path := data / f"xfit/{name}.fif")
    assert isinstance(model, api.DipoleModel) and model.waveforms.shape == (count, 500)
    places = api.read(data / "xfit/sequential.dip").position * 1e3
    expected = places if count > 1 else [[-50.6, 9.1, 39.1]]
    np.testing.assert_allclose(model.dipoles.position * 1e3, expected, atol=0.051)
    [theirs] = mne.read_evokeds(path)
    axes = model.dipoles.moment / model.dipoles.amplitude[:, None]
    for row in range(count):
        moments = np.outer(theirs.info["chs"][row]["loc"][3:6], theirs.data[row])
        np.testing.assert_allclose(np.outer(axes[row], model.waveforms[row]), moments, rtol=1e-3)
    np.testing.assert_allclose(model.goodness, theirs.data[-1])
    api.write(model, "a.dip")
    np.testing.assert_allclose(api.read("a.dip").position, model.dipoles.position, atol=1e-5)


def test_a_file_of_landmarks_places_the_head(data):
    path = data / "subjects/sample/bem/sample-fiducials.fif"
    theirs = mne.io.read_fiducials(path)[0]
    assert facts(api.read(path))["nasion_mm"] == pytest.approx(theirs[1]["r"] * 1e3, abs=0.01)
    average, bare = api.read(data / "vectorview/left_auditory-ave.fif"), api.Anatomy("bare")
    with pytest.warns(api.WorkbenchWarning, match="no scalp"):
        fit = api.coregister(average, bare, landmarks=path)
    info = mne.io.read_info(data / "vectorview/left_auditory-ave.fif")
    expected = mne.coreg.coregister_fiducials(info, theirs, tol=1)["trans"]
    np.testing.assert_allclose(fit.head_to_mri.matrix, expected, atol=1e-3)


def test_no_result_is_written_under_the_name_of_another_kind(raw):
    raw.save("source_raw.fif")
    trials_of(raw).average().save("source-ave.fif")
    results = {
        "raw": api.read("source_raw.fif"),
        "ave": api.read("source-ave.fif"),
        "trans": api.Transform("head", "mri", np.eye(4)),
    }
    others = ["epo", "cov", "fwd", "inv", "eve", "proj", "src", "bem", "ica", "annot", "bem-sol"]
    for own, result in results.items():
        for ending in {*results, *others} - {own}:
            names = [f"x-{ending}.fif", f"X-{ending.upper()}-1.FIF"]
            for name in names + [f"x_{ending}.fif.gz"] * (ending not in ("ica", "proj")):
                with pytest.raises(api.InputError, match=r"says that the file holds|must end in"):
                    api.write(result, name)
        api.write(result, f"y-{own}.fif")
        api.write(result, f"{own}-of-the-wave.fif")
    api.write(results["raw"], "y_raw_tsss_mc_trans.fif")
    api.write(results["raw"], "y_raw_ica.fif")
    assert not list(Path().glob("[xX]*"))


@pytest.mark.parametrize("name", ["hp.txt", "run.log", "run_hp", "run.csv"])
@pytest.mark.parametrize(("titles", "encoding"), [(1, "ascii"), (0, "ascii"), (1, "utf-16")])
def test_head_positions_are_told_by_their_content(data, name, titles, encoding):
    [log] = (data / "maxfilter").glob("*.[pt][ox][st]")
    Path(name).write_text("\n".join(log.read_text().splitlines()[1 - titles :]), encoding)
    np.testing.assert_allclose(api.read(name).poses[:, :3, 3], mne.chpi.read_head_pos(log)[:, 4:7])


def test_other_columns_of_numbers_are_no_head_positions():
    np.savetxt("numbers.txt", np.arange(50).reshape(5, 10))
    with pytest.raises(api.FileError, match="not a kind of file"):
        api.read("numbers.txt")
