"""Navigator images, read back by dcm2niix and nibabel and validated by dicom3tools."""

import csv
import gzip
import shutil
import tarfile
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from nibabel.affines import apply_affine
from scipy import ndimage
from scipy.spatial.transform import Rotation

from tests.support.dicom_tools import errors, tool
from tests.support.identities import DICOM_PATIENT, FIRST, LAST, NUMBER, plant, traces_in
from tests.support.mri import write_dicom
from workbench import api
from workbench.cli import main
from workbench.core.clinical.surgery.navigator import is_same_scan, marked
from workbench.core.data.dipoles import Review
from workbench.io.anatomy.template import template
from workbench.io.deidentify.gate import Gate
from workbench.io.deidentify.results import deidentified
from workbench.study.storage.codec import Codec

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
TARGETS = np.array([[24.3, -10.2, 6.4], [-15.1, 12.7, -9.9]])
"""In the scanner's RAS, mm."""
SHAPE = (44, 40, 24)
POSE = np.eye(4)
POSE[:3] = np.c_[Rotation.from_rotvec([0.2, -0.1, 0.15]).as_matrix(), [0.004, -0.02, -0.04]]
TRANS = api.Transform("head", "mri", POSE)


def converted(folder):
    """dcm2niix makes a volume of the segmentation too."""
    tool("dcm2niix", "-f", "converted-%s", "-b", "n", "-w", "1", "-o", folder.parent, folder)
    number = pydicom.dcmread(folder / "MEG0001.dcm").SeriesNumber
    return nibabel.load(folder.parent / f"converted-{number}.nii")


def misses(image, targets):
    """How far the brightest blobs lie from the targets, in voxels along each axis."""
    values = image.get_fdata(dtype=np.float32)
    labels, count = ndimage.label(values == values.max(), np.ones((3, 3, 3)))
    assert count == len(targets)
    centres = np.array([np.argwhere(labels == n + 1).mean(axis=0) for n in range(count)])
    wanted = apply_affine(np.linalg.inv(image.affine), targets)
    return np.abs(wanted[:, None] - centres).max(axis=2).min(axis=1)


def scan(seed=0, shear=0.0):
    """A smooth texture on a grid with any tilt, order and handedness of its axes."""
    random = np.random.default_rng(seed)
    voxels = ndimage.gaussian_filter(random.random(SHAPE), 1.2)
    affine = np.eye(4)
    sizes = np.diag([2, 2.2, 3.5 * (-1) ** seed]) + np.diag([shear, 0], 1)
    affine[:3, :3] = Rotation.random(random_state=seed).as_matrix() @ sizes
    affine[:3, 3] = [3, -2, 1] - affine[:3, :3] @ SHAPE / 2
    return (1000 * (voxels - voxels.min()) / np.ptp(voxels)).astype(np.uint16), affine


def dipoles_at(targets, anatomy, verdicts=("accepted", "accepted")):
    to_head = np.linalg.inv(anatomy.to_scanner.matrix @ POSE)
    reviews = tuple(Review(each, f"手 {n} {LAST}") for n, each in enumerate(verdicts))
    moments = np.tile(to_head[:3, 0] * 2e-8, (len(targets), 1))  # Towards the scanner's right.
    places = apply_affine(to_head, targets / 1e3)
    return api.Dipoles.of(np.full(len(targets), 0.02), places, moments, reviews=reviews)


def images_of(anatomy, **options):
    return api.navigator_images([dipoles_at(TARGETS, anatomy)], TRANS, anatomy, **options)


def as_nifti(path, voxels, affine):
    nibabel.Nifti1Image(voxels, affine).to_filename(path)
    return api.read(path)


@pytest.fixture
def anatomy(tmp_path):
    write_dicom(tmp_path / "source", *scan(), **DICOM_PATIENT)
    return api.read(tmp_path / "source")


@pytest.mark.slow
def test_the_oblique_public_series(data, tmp_path, note_figure):
    with tarfile.open(data / "dicom/t1-series.tar.xz") as tar:
        tar.extractall(tmp_path / "source", filter="data")
    anatomy = api.read(tmp_path / "source")
    api.write(images_of(anatomy), tmp_path / "out")
    note_figure("voxels", worst := misses(converted(tmp_path / "out"), TARGETS).max())
    assert worst < 1
    sources = {d.SOPInstanceUID: d for d in map(pydicom.dcmread, tmp_path.glob("source/*/*.dcm"))}
    files, changed = sorted(tmp_path.glob("out/MEG*")), []
    assert len(files) == len(sources) == 384
    assert errors(*files[::16]) == set()
    for new in map(pydicom.dcmread, files):
        old = sources[new.SourceImageSequence[0].ReferencedSOPInstanceUID]
        for name in ("PatientName", "PatientID", "StudyInstanceUID", "FrameOfReferenceUID"):
            assert new.get(name) == old.get(name)
        for name in ("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing"):
            np.testing.assert_allclose(list(new.get(name)), list(old.get(name)), atol=1e-6)
        assert new.SOPInstanceUID not in sources and new.SeriesInstanceUID != old.SeriesInstanceUID
        changed.extend(new.pixel_array[new.pixel_array != old.pixel_array])
    voxel = np.prod(anatomy.t1.voxel_size * 1e3)
    assert changed.count(max(changed)) * voxel == pytest.approx(2 * np.pi / 6 * 5**3, rel=0.05)
    assert len(changed) * voxel == pytest.approx(2 * np.pi / 6 * 7**3, rel=0.05)  # With the rims.


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["dicom", "enhanced", "nifti", "sheared"])
def test_markers_land_in_any_geometry(tmp_path, kind, seed, note_figure):
    voxels, affine = scan(seed, 0.2 * (kind == "sheared"))
    if kind in ("dicom", "enhanced"):
        write_dicom(tmp_path / "in", voxels, affine, enhanced=kind == "enhanced", **DICOM_PATIENT)
        anatomy = api.read(tmp_path / "in")
    else:
        anatomy = as_nifti(tmp_path / "in.nii", voxels / 7 - 3, affine)
    images = images_of(anatomy)
    for name in ("out", "out.nii.gz"):
        api.write(images, tmp_path / name)
    api.write(images, tmp_path / "out", overwrite=True)
    back, nifti = converted(tmp_path / "out"), nibabel.load(tmp_path / "out.nii.gz")
    note_figure("voxels", worst := max(misses(each, TARGETS).max() for each in (back, nifti)))
    assert worst < 1
    one, other = (nibabel.as_closest_canonical(each).get_fdata() for each in (back, nifti))
    np.testing.assert_allclose(one, other, atol=0.01)
    assert errors(*sorted((tmp_path / "out").iterdir())[::8]) == set()


@pytest.mark.slow
def test_a_scanners_enhanced_file_gives_valid_images(tmp_path):
    packed = Path(nibabel.__file__).parent / "nicom/tests/data/philips_mprage.dcm.gz"
    (tmp_path / "mprage").write_bytes(gzip.decompress(packed.read_bytes()))
    api.write(images_of(api.read(tmp_path / "mprage")), tmp_path / "out")
    assert errors(*sorted((tmp_path / "out").iterdir())[::40]) == set()


def test_the_table_the_tail_and_the_verdicts(anatomy, tmp_path):
    dipoles = dipoles_at(TARGETS, anatomy, ("accepted", ""))
    images = api.navigator_images([dipoles], TRANS.inverse(), anatomy, tail=10)
    api.write(images, tmp_path / "x.csv")
    [row] = csv.DictReader((tmp_path / "x.csv").read_text(encoding="utf-8").splitlines())
    titles = ["scanner_right", "dicom_left", "dicom_posterior", "dicom_superior"]
    assert [float(row[f"{each}_mm"]) for each in titles] == [24.3, -24.3, 10.2, 6.4]
    volume = marked(images)
    places = volume.positions(np.argwhere(volume.data > 1000)) * 1e3 - TARGETS[0]
    assert 8 < places[:, 0].max() < 12.5 and places[:, 0].min() > -3


def test_the_table_has_xfits_g_and_the_whole_region(anatomy, tmp_path):
    dipoles = replace(dipoles_at(TARGETS, anatomy), goodness=np.full(2, 0.4))
    errors = np.tile(np.eye(3) * 1e-6, (1, 5, 1, 1))
    ours = replace(dipoles.pick([0]), fixed_goodness=np.array([0.9]), errors=errors)
    foreign = replace(dipoles.pick([1]), covariance=np.eye(5)[None] * 1e-6)
    api.write(api.navigator_images([ours, foreign], TRANS, anatomy), tmp_path / "x.csv")
    rows = list(csv.DictReader((tmp_path / "x.csv").read_text(encoding="utf-8").splitlines()))
    assert [float(row["g_percent"]) for row in rows] == [90, 40]
    assert [float(row["region_mm"]) for row in rows] == pytest.approx([6.2, 2.8], abs=0.06)


def test_a_study_stores_the_images_and_needs_no_source(anatomy, tmp_path):
    (tmp_path / "arrays").mkdir()
    codec = Codec(tmp_path)
    images = codec.loads(codec.dumps(images_of(codec.loads(codec.dumps(anatomy)))))
    shutil.rmtree(tmp_path / "source")
    api.write(images, tmp_path / "x.zip")
    back = api.read(tmp_path / "x.zip")
    np.testing.assert_array_equal(back.t1.data, marked(images).data)
    assert "1.2.3.20190417.2" in back.dicom.header.tobytes().decode()


@pytest.mark.parametrize("name", ["out", "x.zip", "x.csv", "x.nii.gz"])
def test_the_planted_identity_is_absent(anatomy, tmp_path, name):
    images = images_of(anatomy, description=f"For {FIRST}")
    api.write(images, tmp_path / name)
    assert name == "x.nii.gz" or LAST in traces_in(tmp_path / name)
    with pytest.raises(api.InputError, match=r"face cannot be taken out.*Segment the MRI"):
        api.write(images, tmp_path / name, overwrite=True, deidentify=True)
    images = replace(images, face=np.array([[0, 0, -1, 0.025], [0, 1, 0, -0.03]]))
    api.write(images, tmp_path / name, overwrite=True, deidentify=True)
    assert traces_in(tmp_path / name) == set()
    if name == "out":
        assert errors(*sorted((tmp_path / name).iterdir())[::8]) == set()
        assert misses(converted(tmp_path / name), TARGETS).max() < 1


@pytest.mark.parametrize("dropped", ["", "inner_skull"])
def test_deidentified_images_lose_the_face_and_keep_the_brain(data, dropped):
    subject = api.read(data / "subjects/sample")
    trans = api.read(data / "vectorview/sample_audvis_trunc-trans.fif").directed("head", "mri")
    solid = replace(subject.t1, data=np.full(subject.t1.data.shape, 100, np.uint8))
    solid.data[0, 0, 0] = 0
    surfaces = {name: each for name, each in subject.surfaces.items() if name != dropped}
    dipoles = replace(dipoles_at(TARGETS, subject), position=np.diag([0.05, 0.05, 0])[:2])
    images = api.navigator_images([dipoles], trans, replace(subject, t1=solid, surfaces=surfaces))
    volume = replace(marked(deidentified(images, Gate())), affine=solid.affine)
    assert volume.sample(subject.surfaces["inner_skull"].xyz, nearest=True).min() == 100
    skin = subject.skin().xyz
    head = trans.inverse().move(skin, "mri")
    face = skin[(head[:, 1] > 0.07) & (head[:, 2] < -0.025)]
    assert len(face) > 20 and volume.sample(face, nearest=True).max() == 0


def test_a_converted_anatomy_is_filed_with_its_source_only_if_they_match(anatomy, tmp_path):
    voxels, affine = scan()
    copy = as_nifti(
        tmp_path / "copy.nii",
        voxels[2:] / 3,
        affine @ nibabel.affines.from_matvec(np.eye(3), [2, 0, 0]),
    )
    api.write(images_of(copy, source=anatomy), tmp_path / "out")
    assert misses(converted(tmp_path / "out"), TARGETS).max() < 1
    assert pydicom.dcmread(tmp_path / "out/MEG0001.dcm").PatientID == NUMBER
    for move in (np.diag([-1, 1, 1, 1]), nibabel.affines.from_matvec(np.eye(3), [0, 2.5, 0])):
        with pytest.raises(api.InputError, match="does not show the head where"):
            images_of(as_nifti(tmp_path / "moved.nii", voxels, move @ affine), source=anatomy)


def test_a_measured_t1_is_told_from_a_moved_one(data):
    t1 = api.read(data / "subjects/sample").t1
    shading = np.linspace(0.7, 1.3, t1.data.shape[1], dtype=np.float32)[:, None]
    assert is_same_scan(t1, replace(t1, data=t1.data * shading))
    for turn, shift in [([0, 0, 0], [0.002, 0, 0]), ([0, 0, 4], [0, 0, 0]), ([4, 0, 0], [0, 0, 0])]:
        rotation = Rotation.from_rotvec(turn, degrees=True).as_matrix()
        move = nibabel.affines.from_matvec(rotation, shift)
        assert not is_same_scan(t1, replace(t1, affine=move @ t1.affine))


def test_refusals(anatomy, tmp_path):
    good = dipoles_at(TARGETS, anatomy)
    for dipoles, subject, cause in [
        (good, template(), "template head"),
        (good, None, "Give the subject"),
        (good, replace(anatomy, t1=None), "no MRI volume"),
        (dipoles_at(TARGETS, anatomy, ("rejected", "")), anatomy, "No dipole has been accepted"),
        (dipoles_at(TARGETS * 9, anatomy), anatomy, "outside the MRI"),
        (dipoles_at(TARGETS * np.nan, anatomy), anatomy, "outside the MRI"),
    ]:
        with pytest.raises(api.InputError, match=cause):
            api.navigator_images([dipoles], TRANS, subject)
    with pytest.raises(api.FileError, match="holds other DICOM images"):
        api.write(images_of(anatomy), tmp_path / "source", overwrite=True)
    assert len(list((tmp_path / "source").iterdir())) == SHAPE[2]


def test_the_command_takes_the_patient_from_the_measurement(data, tmp_path, monkeypatch):
    import mne

    monkeypatch.chdir(tmp_path)
    evoked = mne.read_evokeds(data / "vectorview/left_auditory-ave.fif", 0, verbose="error")
    plant(evoked).save("x-ave.fif")
    api.write(dipoles_at(TARGETS, as_nifti(tmp_path / "t1.nii", *scan())), "x.csv")
    api.write(TRANS, "x-trans.fif")
    line = "navigator-images x.csv --trans x-trans.fif --subject t1.nii --measurement x-ave.fif -o"
    assert main([*line.split(), "out"]) == 0 and main([*line.split(), "out"]) == 2
    image = pydicom.dcmread("out/MEG0001.dcm")
    assert (image.PatientName, image.PatientBirthDate) == (f"{LAST}^{FIRST}", "19571123")
    assert misses(converted(tmp_path / "out"), TARGETS).max() < 1
    assert main([*line.split(), "clean", "--deidentify"]) == 2  # Its face cannot be found.
    assert not (tmp_path / "clean").exists()


def test_findings_bring_their_members_and_their_sitting(anatomy, data):
    averages = api.read(data / "vectorview/left_auditory-ave.fif")
    singles = dipoles_at(TARGETS[::-1] / 2, anatomy, ("", "rejected"))
    dipoles = dipoles_at(TARGETS, anatomy, ("accepted", "rejected"))
    findings = api.Findings("Spikes", dipoles, averages.conditions * 2, ({}, {}), (singles,) * 2)
    points = api.Points(averages.sensors.digitization.of("scalp"), "head")
    fit = api.Coregistration(anatomy, TRANS, None, points, np.empty(0), np.empty(0, bool))
    volume = marked(api.navigator_images([findings], fit, members=True))
    image = nibabel.Nifti1Image(volume.data, np.diag([1e3, 1e3, 1e3, 1]) @ volume.affine)
    assert misses(image, np.array([TARGETS[0], TARGETS[1] / 2])).max() < 1
    with pytest.raises(api.InputError, match="each visit by itself"):
        api.navigator_images([findings], replace(fit, points=replace(points, xyz=-points.xyz)))
