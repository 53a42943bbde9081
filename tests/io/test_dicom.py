import gzip
import shutil
import tarfile
import zipfile
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest

from tests.support.dicom_tools import tool
from tests.support.mri import write_dicom
from workbench import api
from workbench.io.dicom import sources
from workbench.io.dicom.series import list_series
from workbench.io.files.access import fingerprint

pytestmark = pytest.mark.filterwarnings("ignore:The DICOM readers are highly experimental")

VOXELS = np.arange(6 * 7 * 8).reshape(6, 7, 8)
AFFINE = np.diag([1.0, 2, 3, 1])


def scanner_mm(anatomy, indices):
    return anatomy.to_scanner.move(anatomy.t1.positions(np.array(indices)), "mri") * 1e3


def test_the_oblique_series_agrees_with_nibabel(data, note_figure):
    from nibabel.nicom.dicomwrappers import wrapper_from_data

    anatomy, errors = api.read(data / "dicom/t1-series.tar.xz"), []
    assert anatomy.t1.data.shape == (274, 384, 384)
    with tarfile.open(data / "dicom/t1-series.tar.xz") as tar:
        for member in [each for each in tar if each.isfile()][:40]:
            theirs = wrapper_from_data(pydicom.dcmread(tar.extractfile(member)))
            corners = [[0, 0, 0], [383, 0, 0], [0, 273, 0]]
            ras = nibabel.affines.apply_affine(theirs.affine, corners) * [-1, -1, 1]
            k = round(
                anatomy.t1.indices(anatomy.to_scanner.inverse().move(ras[0] / 1e3, "scanner"))[2]
            )
            errors.append(
                abs(scanner_mm(anatomy, [[0, 0, k], [0, 383, k], [273, 0, k]]) - ras).max()
            )
            np.testing.assert_array_equal(anatomy.t1.data[:, :, k].T, theirs.get_data())
    note_figure("mm", max(errors))
    assert max(errors) < 0.01


def test_a_scanners_enhanced_file_agrees_with_nibabel(tmp_path, note_figure):
    from nibabel.nicom.dicomwrappers import wrapper_from_file

    packed = Path(nibabel.__file__).parent / "nicom/tests/data/philips_mprage.dcm.gz"
    (path := tmp_path / "mprage").write_bytes(gzip.decompress(packed.read_bytes()))
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * [255, 255, 175]
    theirs = nibabel.affines.apply_affine(wrapper_from_file(path).affine, corners) * [-1, -1, 1]
    # nibabel counts rows first, and so stacks the slices the other way.
    ours = corners[:, [1, 0, 2]] * [1, 1, -1] + [0, 0, 175]
    error = abs(scanner_mm(api.read(path), ours) - theirs).max()
    note_figure("mm", error)
    assert error < 0.01


@pytest.mark.parametrize("kind", ["folder", "file", "zip", "gztar", "bare"])
def test_any_container_gives_the_same_volume(tmp_path, kind):
    folder = tmp_path / "患者 1"
    paths = write_dicom(folder / "a/b", VOXELS, AFFINE, RescaleSlope=2, RescaleIntercept=-1)
    (folder / "a/b/notes.txt").write_text("Not an image.")
    source = paths[3] if kind == "file" else folder
    if kind in ("zip", "gztar"):
        source = shutil.make_archive(tmp_path / "packed", kind, folder)
    for path in paths if kind == "bare" else ():
        image = pydicom.Dataset(pydicom.dcmread(path))
        image.SpecificCharacterSet = "ISO_IR 100"
        image.save_as(path, implicit_vr=True)
    anatomy = api.read(source)
    np.testing.assert_array_equal(anatomy.t1.data, 2 * VOXELS - 1)
    np.testing.assert_allclose(scanner_mm(anatomy, [1, 1, 1]), [1, 2, 3])


def test_the_user_picks_one_of_several_series(tmp_path):
    write_dicom(tmp_path, VOXELS, AFFINE, 2, SeriesDescription="T1")
    other = write_dicom(tmp_path, VOXELS[:, :, :5] + 1, AFFINE, 11, SeriesDescription="FLAIR")
    with pytest.raises(api.FileError, match=r"several.*2 \(T1, 8 slices\); 11 \(FLAIR, 5 slices\)"):
        api.read(tmp_path)
    with pytest.raises(api.FileError, match="no DICOM series '3'"):
        api.read(tmp_path, series=3)
    assert api.read(tmp_path, series=2).name == api.read(tmp_path, series="t1").name == "T1"
    np.testing.assert_array_equal(api.read(other[0]).t1.data, VOXELS[:, :, :5] + 1)
    write_dicom(tmp_path / "echo", VOXELS, AFFINE, 2, EchoNumbers=2)
    assert list(list_series(tmp_path)) == ["2a", "2b", "11"]


def edit(path, **values):
    image = pydicom.dcmread(path)
    image.update(values)
    image.save_as(path)


def compress(path):
    image = pydicom.dcmread(path)
    image.PixelData = pydicom.encaps.encapsulate([b"\xff\xd8\xff\xd9"])
    image.file_meta.TransferSyntaxUID = pydicom.uid.JPEGLSLossless
    image.save_as(path)


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (Path.unlink, "gap of 6 mm"),
        (lambda path: shutil.copy(path, path.with_name("copy")), "duplicate"),
        (lambda path: edit(path, ImageOrientationPatient=[0, 1, 0, 0, 0, 1]), "directions"),
        (lambda path: edit(path, ImagePositionPatient=[4, 0, 9]), "not evenly"),
        (lambda path: path.write_bytes(path.read_bytes()[:-20]), "cut short"),
        (compress, "compressed as JPEG-LS"),
    ],
)
def test_an_unsound_series_is_refused(tmp_path, harm, cause):
    harm(write_dicom(tmp_path, VOXELS, AFFINE)[3])
    with pytest.raises(api.FileError, match=cause):
        api.read(tmp_path)


def test_archives_are_bounded_and_never_extracted(tmp_path, monkeypatch):
    paths, archive = write_dicom(tmp_path / "in", VOXELS, AFFINE), tmp_path / "in/a.zip"
    with zipfile.ZipFile(archive, "w") as zipped:
        for path in paths:
            zipped.writestr(f"../{path.name}", path.read_bytes())
    np.testing.assert_array_equal(api.read(archive).t1.data, VOXELS)
    assert [each.name for each in tmp_path.iterdir()] == ["in"]
    monkeypatch.setattr(sources, "_MOST_BYTES", 1000)
    with pytest.raises(api.FileError, match="too large"):
        api.read(archive)


def test_the_fingerprint_covers_every_slice_and_nothing_else(tmp_path):
    paths = write_dicom(tmp_path / "a", VOXELS, AFFINE)
    before = [fingerprint(tmp_path), fingerprint(paths[0])]
    (tmp_path / "a/notes.txt").write_text("Not an image.")
    assert before == [fingerprint(tmp_path), fingerprint(paths[0])]
    edit(paths[5], RescaleSlope=3)
    assert not {fingerprint(tmp_path), fingerprint(paths[0])} & set(before)


@pytest.mark.slow
def test_jpeg_ls_by_dcmtk_is_read(tmp_path):
    for path in write_dicom(tmp_path, VOXELS, AFFINE):
        tool("dcmcjpls", path, path)
    assert pydicom.dcmread(path).file_meta.TransferSyntaxUID == pydicom.uid.JPEGLSLossless
    np.testing.assert_array_equal(api.read(tmp_path).t1.data, VOXELS)
