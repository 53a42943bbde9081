"""The navigator's segmentation, read by DCMTK and validated by dicom3tools."""

import tarfile
from dataclasses import replace

import numpy as np
import pytest
from skimage.color import lab2rgb

from tests.io.results.test_navigator import TARGETS, TRANS, as_nifti, dipoles_at, scan
from tests.support.dicom_tools import attributes, errors, segments
from tests.support.identities import DICOM_PATIENT
from tests.support.mri import write_dicom
from workbench import api
from workbench.core.clinical.surgery.marks import Mark, marker_places
from workbench.core.data.dipoles import Review
from workbench.core.data.symbols import SYMBOLS

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
slow = pytest.mark.slow


def named_by_side(targets, anatomy):
    groups = np.resize(list(SYMBOLS), len(targets)).tolist()
    names = [f"{'Right' if x > 0 else 'Left'} 手 {n}" for n, x in enumerate(targets[:, 0])]
    reviews = [Review("accepted", n, group=g) for n, g in zip(names, groups, strict=True)]
    return replace(
        dipoles_at(targets, anatomy, ["accepted"] * len(targets)), reviews=tuple(reviews)
    )


def worst_miss(anatomy, targets, folder):
    """Export and check. Returns how far a segment's centre is off at most, in voxels."""
    dipoles = named_by_side(targets, anatomy)
    api.write(api.navigator_images([dipoles], TRANS, anatomy), folder)
    found = segments(path := folder / "SEGMENTS.dcm")
    for number, (each, review) in enumerate(zip(found, dipoles.reviews, strict=True), start=1):
        assert (each.number, each.label) == (number, f"{number}. {review.name}")
        assert (each.ras[:, 0].mean() > 0) == review.name.startswith("Right")
        wanted = list(bytes.fromhex(SYMBOLS[review.group].colour[1:]))
        np.testing.assert_allclose(lab2rgb(each.colour) * 255, wanted, atol=2)
    assert errors(path, folder / "MEG0001.dcm") == set()
    file, image = attributes(path), attributes(folder / "MEG0001.dcm")
    assert file["FrameOfReferenceUID"] == image["FrameOfReferenceUID"]
    assert file["ReferencedSeriesSequence"][0]["SeriesInstanceUID"] == image["SeriesInstanceUID"]
    axes = (anatomy.to_scanner.matrix @ anatomy.t1.affine)[:3, :3] * 1e3
    misses = np.array([each.ras.mean(axis=0) for each in found]) - targets
    return np.abs(np.linalg.solve(axes, misses.T)).max()


@pytest.mark.parametrize("seed", [1, *(pytest.param(each, marks=slow) for each in (0, 2, 3))])
@pytest.mark.parametrize("kind", ["dicom", "enhanced", "nifti", "sheared"])
def test_overlapping_findings_land_in_any_geometry(tmp_path, kind, seed, note_figure):
    voxels, affine = scan(seed, 0.2 * (kind == "sheared"))
    voxels = voxels[:43, :39]  # A frame then ends within a byte.
    if kind in ("dicom", "enhanced"):
        write_dicom(tmp_path / "in", voxels, affine, enhanced=kind == "enhanced", **DICOM_PATIENT)
        anatomy = api.read(tmp_path / "in")
    else:
        anatomy = as_nifti(tmp_path / "in.nii", voxels, affine)
    targets = np.vstack([TARGETS, TARGETS[:1], TARGETS + 1])
    note_figure("voxels", worst := worst_miss(anatomy, targets, tmp_path / "out"))
    assert worst < 1 and attributes(tmp_path / "out/SEGMENTS.dcm")["SegmentsOverlap"] == "YES"


@slow
def test_200_findings_on_the_oblique_public_series(data, tmp_path, note_figure):
    with tarfile.open(data / "dicom/t1-series.tar.xz") as tar:
        tar.extractall(tmp_path / "source", filter="data")
    random = np.random.default_rng(5)
    targets = random.normal([40, 0, 10], 6, (200, 3)) * np.resize([[1, 1, 1], [-1, 1, 1]], (200, 3))
    worst = worst_miss(api.read(tmp_path / "source"), targets, tmp_path / "out")
    note_figure("voxels", worst)
    assert worst < 1


def test_a_cluster_of_two_runs_has_its_own_spikes_and_colour(data, tmp_path):
    anatomy = as_nifti(tmp_path / "in.nii", *scan())
    evokeds = api.read(data / "vectorview/left_auditory-ave.fif").conditions * 2
    spikes = TARGETS[1] + [[0, 0, 12], [0, -12, 0]]
    singles = replace(dipoles_at(spikes, anatomy), run=np.array([0, 1]))
    reviews = Review("accepted", "Ж" * 50, colour="#ff0000"), Review("accepted", "A\\B")
    dipoles = replace(dipoles_at(TARGETS, anatomy), reviews=reviews)
    findings = api.Findings("Spikes", dipoles, evokeds, ({}, {}), (None, singles), durations=(9, 9))
    api.write(api.navigator_images([findings], TRANS, anatomy, members=True), tmp_path / "out")
    one, other = segments(path := tmp_path / "out/SEGMENTS.dcm")
    assert (one.label, other.label) == ("1. " + "Ж" * 30, "2. A/B") and errors(path) == set()
    assert attributes(path)["SegmentSequence"][0]["SegmentDescription"].endswith("Ж" * 50)
    colours = [lab2rgb(each.colour) * 255 for each in (one, other)]
    wanted = [255, 0, 0], list(bytes.fromhex(SYMBOLS["spikes"].colour[1:]))
    np.testing.assert_allclose(colours, wanted, atol=2)
    assert np.linalg.norm(other.ras[:, None] - spikes, axis=2).min(axis=0).max() < 2.4
    assert np.linalg.norm(one.ras - TARGETS[0], axis=1).max() <= 2.5

    bare = api.navigator_images([findings], TRANS, anatomy, segmentation=False)
    with pytest.raises(api.FileError, match="SEGMENTS"):  # It would be left from other findings.
        api.write(bare, tmp_path / "out", overwrite=True)
    api.write(bare, tmp_path / "bare")
    assert not (tmp_path / "bare/SEGMENTS.dcm").exists()


def test_a_spike_too_weak_to_locate_is_not_marked(tmp_path):
    anatomy = as_nifti(tmp_path / "in.nii", *scan())
    fits = {"run": np.array([0, 1]), "chi2": np.full(2, 300.0), "goodness": np.array([0.02, 0.9])}
    mark = Mark(
        dipoles_at(TARGETS, anatomy).pick([0]),
        replace(dipoles_at(TARGETS, anatomy), **fits),
        TRANS,
        "spikes",
    )
    places = marker_places([mark], anatomy.to_scanner, members=True)
    np.testing.assert_allclose(places.members * 1e3, TARGETS[1:], atol=1e-3)


@pytest.mark.filterwarnings("ignore:Invalid value")
def test_an_old_scanners_spelling_is_filed_as_it_is(tmp_path):
    odd = {
        "PatientBirthDate": "23.11.57",
        "PatientSex": "W",
        "StudyTime": "9:30",
        "PatientName": "A B",
    }
    write_dicom(tmp_path / "in", *scan(), **DICOM_PATIENT | odd)
    anatomy = api.read(tmp_path / "in")
    api.write(
        api.navigator_images([dipoles_at(TARGETS, anatomy)], TRANS, anatomy), tmp_path / "out"
    )
    file = attributes(tmp_path / "out/SEGMENTS.dcm")
    assert {name: file[name] for name in odd} == odd
