"""BIDS data sets that mne-bids wrote, read as mne-bids reads them."""

import json
import shutil

import mne
import mne_bids
import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support import cohort
from workbench import api
from workbench.core.feedback import collecting_warnings
from workbench.io.bids.datasets import bids_cases, is_bids


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    root = tmp_path_factory.mktemp("bids") / "set"
    cohort.write_bids(root, 2, seconds=3)
    return root


@pytest.fixture
def root(written, tmp_path):
    return shutil.copytree(written, tmp_path / "set")


def sidecar(root, ending, subject="01"):
    return root / f"sub-{subject}/meg/sub-{subject}_task-tones_{ending}"


def test_bad_channels_and_events_are_those_of_mne_bids(written):
    assert is_bids(written) and not is_bids(written / "sub-01")
    cases = bids_cases(written)
    assert [case.name for case in cases] == ["sub-01_task-tones", "sub-02_task-tones"]
    for number, case in enumerate(cases, 1):
        raw = mne_bids.read_raw_bids(
            mne_bids.get_bids_path_from_fname(case.recording), verbose="error"
        )
        assert case.decisions == {"mark-bad": {"bad": raw.info["bads"]}}
        assert raw.info["bads"] == [cohort.bad_channel(number)] and raw.first_samp > 0
        ours = api.import_events(case.recording, case.files["events"])
        theirs = mne.events_from_annotations(raw, cohort.EVENTS, verbose="error")[0]
        assert ours.samples.tolist() == (theirs[:, 0] - raw.first_samp).tolist()
        assert ours.samples.tolist() == cohort.onsets(3).tolist()
        assert [ours.name_of(code) for code in ours.codes] == list(raw.annotations.description)


def test_a_channel_marked_good_loses_the_mark_in_its_file(tmp_path):
    raw = cohort.subject_raw(1, 2)
    raw.info["bads"] = ["MEG 0113", "MEG 0112"]
    path = cohort.write_bids_run(tmp_path, raw, subject="01", session="a")
    mne_bids.mark_channels(path, ch_names="MEG 0113", status="good", verbose="error")
    [case] = bids_cases(tmp_path)
    assert api.mark_bad(case.recording, **case.decisions["mark-bad"]).sensors.bads == ("MEG 0112",)


def test_only_measurements_are_cases(root):
    own, room = (
        root / "sub-01/meg",
        "sub-emptyroom/ses-1/meg/sub-emptyroom_ses-1_task-noise_meg.fif",
    )
    others = {
        "calibration": own / "sub-01_acq-calibration_meg.dat",
        "cross_talk": own / "sub-01_acq-crosstalk_meg.fif",
        "empty_room": root / room,
    }
    parts = [own / f"sub-01_task-long_split-{n}_meg.fif" for n in ("01", "02", "10")]
    derived = root / "derivatives/sss/sub-01/meg/sub-01_task-tones_proc-sss_meg.fif"
    for path in [*others.values(), *parts, derived]:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b"x")
    sidecar(root, "meg.json").write_text(json.dumps({"AssociatedEmptyRoom": f"bids::{room}"}))
    long, tones, second = bids_cases(root)
    assert (long.name, long.recording) == ("sub-01_task-long", parts[0])
    assert "events" not in long.files and not long.decisions  # Those of tones are not its own.
    assert tones.files == others | {"events": sidecar(root, "events.tsv")}
    assert list(second.files) == ["events"]
    parts[0].unlink()
    assert "first part" in bids_cases(root)[0].failure


def test_sidecars_are_inherited_and_the_nearest_counts(root):
    shared = sidecar(root, "events.tsv").rename(root / "task-tones_events.tsv")
    (root / "task-other_events.tsv").write_text("onset\tvalue\n")
    events = [case.files["events"] for case in bids_cases(root)]
    assert events == [shared, sidecar(root, "events.tsv", "02")]


def test_filters(written):
    for wanted in ("2", ["sub-02"]):
        assert [c.name for c in bids_cases(written, {"subject": wanted})] == ["sub-02_task-tones"]
    with pytest.raises(api.InputError, match=r"task 'tone'\. There are: tones"):
        bids_cases(written, {"task": "tone"})
    with pytest.raises(api.InputError, match="BIDS filter 'patient'"):
        bids_cases(written, {"patient": "01"})


@pytest.mark.parametrize(
    ("ending", "text"),
    [("meg.json", "{"), ("meg.json", "[]"), ("channels.tsv", "name\tstatus\nMEG 0113\tbadd\n")],
)
def test_a_broken_sidecar_fails_its_recording_alone(root, ending, text):
    sidecar(root, ending).write_text(text)
    broken, whole = bids_cases(root)
    assert sidecar(root, ending).name in broken.failure
    assert not whole.failure and whole.decisions


def test_rows_that_are_no_events(root):
    table, recording = sidecar(root, "events.tsv"), sidecar(root, "meg.fif")
    rows = [
        "0.4 0 left 1",
        "n/a 0 left 1",
        "0.6 n/a press n/a",
        "0.7 1 BAD_move 3",
        "0.8 0 right 2",
    ]
    table.write_text("\n".join(["onset duration trial_type value", *rows]).replace(" ", "\t"))
    with collecting_warnings() as warnings:
        events = api.import_events(recording, table)
    assert (events.samples.tolist(), events.names) == (
        [100, 150, 200],
        {"1": "left", "2": "right", "1001": "press"},
    )
    assert "bad spans" in warnings[0] and warnings[1].startswith("1 row of")
    table.write_text("onset\ttrial_type\tvalue\n0.4\tright\tn/a\n0.8\tleft\tn/a\n")
    events = api.import_events(recording, table)
    assert [events.name_of(code) for code in events.codes] == ["right", "left"]


def _write_t1(root, axes):
    """The head's landmarks in a T1 with these voxel `axes`, and the T1 as FreeSurfer conforms
    it."""
    shape, centre = np.array([50, 56, 44]), np.array([6.0, -14.0, 21.0])
    affine = nibabel.affines.from_matvec(axes, centre - axes @ (shape / 2))
    path = root / "sub-01/anat/sub-01_T1w.nii.gz"
    path.parent.mkdir()
    nibabel.save(nibabel.Nifti1Image(np.ones(shape, np.uint8), affine), path)
    pose = Rotation.from_rotvec([0.2, -0.05, 0.1])
    scanner = pose.apply(np.array(list(cohort.LANDMARKS.values())) * 1e3) + centre - [0, 10, 25]
    voxels = nibabel.affines.apply_affine(np.linalg.inv(affine), scanner)
    named = dict(zip(("LPA", "NAS", "RPA"), voxels.tolist(), strict=True))
    path.with_name("sub-01_T1w.json").write_text(
        json.dumps({"AnatomicalLandmarkCoordinates": named})
    )
    return path, centre


def _write_subject(folder, centre):
    axes = 8 * np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
    affine = nibabel.affines.from_matvec(axes, centre - axes @ np.full(3, 16))
    (folder / "sub-01/mri").mkdir(parents=True)
    nibabel.save(
        nibabel.MGHImage(np.ones((32,) * 3, np.uint8), affine), folder / "sub-01/mri/T1.mgz"
    )


_OBLIQUE = Rotation.from_rotvec([0.3, 0.2, -0.25]).as_matrix() * [4, 4.5, 5]


@pytest.mark.parametrize(
    ("axes", "freesurfer"),
    [
        (4 * np.eye(3), False),
        (np.diag([-4.0, 4, 4]), False),
        (_OBLIQUE[:, [1, 0, 2]], False),
        (_OBLIQUE, True),
    ],
    ids=["plain", "flipped", "oblique and swapped", "FreeSurfer"],
)
def test_landmarks_give_the_transform_of_mne_bids(root, tmp_path, axes, freesurfer, note_figure):
    t1, centre = _write_t1(root, axes)
    subjects = root / "derivatives/freesurfer/subjects" if freesurfer else tmp_path / "subjects"
    _write_subject(subjects, centre + freesurfer * np.array([7, -3, 11]))
    case, without = bids_cases(root)
    assert case.files["anatomy"] == (subjects / "sub-01" if freesurfer else t1)
    assert "anatomy" not in without.files and "coregister" not in without.decisions
    with collecting_warnings():
        ours = api.coregister(case.recording, case.files["anatomy"], **case.decisions["coregister"])
    path = mne_bids.get_bids_path_from_fname(case.recording)
    theirs = mne_bids.get_head_mri_trans(
        path, fs_subject="sub-01", fs_subjects_dir=subjects, verbose="error"
    )
    corners = 0.08 * np.vstack([np.eye(3), -np.eye(3)])
    apart = ours.head_to_mri.move(corners, "head") - mne.transforms.apply_trans(theirs, corners)
    note_figure("apart_mm", np.abs(apart).max() * 1e3)
    assert np.abs(apart).max() < 1e-6


@pytest.mark.parametrize("lpa", [[-75, 0, 0], "left", [1, 2]])
def test_landmarks_that_are_no_voxels_are_refused(root, lpa):
    path = _write_t1(root, 4 * np.eye(3))[0].with_name("sub-01_T1w.json")
    path.write_text(
        json.dumps({"AnatomicalLandmarkCoordinates": {"LPA": lpa, "NAS": [9] * 3, "RPA": [9] * 3}})
    )
    assert "voxel indices" in bids_cases(root)[0].failure
