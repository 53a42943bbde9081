import shutil

import mne
import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel import freesurfer
from scipy.spatial.transform import Rotation

from tests.support.mri import write_dicom
from workbench import api
from workbench.core.anatomy.frames import MNI305_TO_MNI152, coordinates
from workbench.core.anatomy.mesh.distances import MeshIndex, enclosed_volume, icosphere
from workbench.io.anatomy.template import mni152_file, template
from workbench.io.files.access import fingerprint

BALL = icosphere(1)
FOOTER = {
    "head": [2, 0, 20],
    "valid": "1",
    "filename": "T1.mgz",
    "volume": [256] * 3,
    "voxelsize": [1] * 3,
    "xras": [-1, 0, 0],
    "yras": [0, 0, -1],
    "zras": [0, 1, 0],
    "cras": [5, -20, 30],
}


def triples(low, high):
    return st.tuples(*[st.floats(low, high, width=32)] * 3)


def save_volume(folder, kind, voxels, affine):
    if kind in ("dicom", "enhanced"):
        write_dicom(folder, voxels, affine, enhanced=kind == "enhanced")
        return folder
    if kind == "mgz":
        nibabel.MGHImage(voxels, affine).to_filename(folder / "a.mgz")
        return folder / "a.mgz"
    scale = np.diag([1e-3] * 3 + [1]) if kind == "metres" else np.eye(4)
    image = (nibabel.Nifti2Image if kind == "nifti2" else nibabel.Nifti1Image)(
        voxels[..., None] if kind == "4d" else voxels,
        scale @ affine,
        nibabel.Nifti1Header(endianness=">") if kind == "big-endian" else None,
    )
    image.header.set_xyzt_units("meter" if kind == "metres" else "mm")
    if kind == "qform":
        image.set_qform(affine, 1)
        image.set_sform(None, 0)
    image.to_filename(folder / "a.nii.gz")
    return folder / "a.nii.gz"


@pytest.mark.parametrize(
    "kind", ["nifti2", "qform", "4d", "metres", "big-endian", "mgz", "dicom", "enhanced"]
)
@given(
    order=st.permutations(range(3)),
    flips=st.tuples(*[st.sampled_from([-1, 1])] * 3),
    sizes=triples(8, 12),
    tilt=triples(-20, 20),
    centre=triples(-20, 20),
)
def test_a_left_marker_stays_left(tmp_path_factory, kind, order, flips, sizes, tilt, centre):
    shape, affine = np.array([14, 15, 16]), np.eye(4)
    turn = Rotation.from_rotvec(tilt, degrees=True).as_matrix()
    affine[:3, :3] = turn @ np.eye(3)[:, order] * flips * sizes
    affine[:3, 3] = centre - affine[:3, :3] @ shape / 2
    index = nibabel.affines.apply_affine(np.linalg.inv(affine), np.add(centre, [-40, 8, 4]))
    index, voxels = index.round().astype(int), np.zeros(shape, np.int16)
    voxels[tuple(index)] = 100
    anatomy = api.read(path := save_volume(tmp_path_factory.mktemp("marker"), kind, voxels, affine))
    if kind == "qform":  # Its quaternion cannot hold a turn that is within 0.1° of 180°.
        affine = nibabel.load(path).affine
    [marker] = anatomy.t1.positions(np.argwhere(anatomy.t1.data > 50))
    plain = template()
    ears = plain.landmarks.xyz
    to_head = mne.transforms.get_ras_to_neuromag_trans(ears[1], ears[0], ears[2])
    anatomy = api.Anatomy("", anatomy.t1, anatomy.to_scanner, plain.to_mni)
    found = coordinates(anatomy, marker, api.Transform("mri", "head", to_head).inverse())
    assert len(found) == 5 and all(xyz[0] < 0 for xyz in found.values())
    truth = nibabel.affines.apply_affine(affine, index)
    np.testing.assert_allclose(found["Scanner"] * 1e3, truth, atol=0.01)


@pytest.mark.parametrize("name", ["sample", "sample_ecog"])
def test_a_subjects_frames_agree_with_nibabel_and_mne(data, name, note_figure):
    anatomy = api.read(data / "subjects" / name)
    header = nibabel.load(data / "subjects" / name / "mri/T1.mgz").header
    to_mm = np.diag([1e3, 1e3, 1e3, 1])
    np.testing.assert_allclose(to_mm @ anatomy.t1.affine, header.get_vox2ras_tkr(), atol=1e-3)
    scanner = to_mm @ anatomy.to_scanner.matrix @ anatomy.t1.affine
    np.testing.assert_allclose(scanner, header.get_vox2ras(), atol=1e-3)
    xyz = anatomy.surface("inner_skull").xyz
    theirs = mne.read_talxfm(name, data / "subjects")["trans"]
    theirs = mne.transforms.apply_trans(MNI305_TO_MNI152 @ theirs, xyz)
    error = abs(coordinates(anatomy, xyz)["MNI"] - theirs).max() * 1e3
    note_figure("mm", error)
    assert error < 0.01
    for cortex, side in zip(anatomy.cortex, ("ctx-lh", "ctx-rh"), strict=False):
        middles = ((cortex.white.xyz + cortex.pial) / 2)[::500]
        assert np.mean([anatomy.label_at(each).startswith(side) for each in middles]) > 0.85


def test_the_templates_parts_lie_together():
    plain, white = template(), nibabel.load(mni152_file("wm"))
    left, right = plain.cortex
    assert left.white.xyz[:, 0].mean() < -0.02 < 0.02 < right.white.xyz[:, 0].mean()
    assert plain.landmarks.xyz[0, 0] < 0 < plain.landmarks.xyz[2, 0]
    assert all(
        enclosed_volume(each) > 0 for each in (*plain.surfaces.values(), left.white, right.white)
    )
    assert (MeshIndex(plain.surface("inner_skull")).nearest(left.pial).distances < 0).mean() > 0.99
    index = plain.t1.indices(left.white.xyz)
    np.testing.assert_allclose(
        coordinates(plain, left.white.xyz)["MNI"] * 1e3,
        nibabel.affines.apply_affine(white.affine, index),
        atol=1e-6,
    )


def write_surface(path, xyz, triangles=BALL.triangles, **footer):
    path.parent.mkdir(parents=True, exist_ok=True)
    freesurfer.write_geometry(path, xyz, triangles, volume_info=FOOTER | footer)
    return path


@pytest.mark.filterwarnings("ignore:Unknown extension code")
def test_a_surface_is_the_same_however_it_is_stored(tmp_path):
    xyz = BALL.xyz * 50 + [-10, 0, 0]
    for path in [
        write_surface(tmp_path / "plain", xyz),
        write_surface(tmp_path / "inward", xyz, BALL.triangles[:, ::-1]),
        write_surface(tmp_path / "scanner", xyz + FOOTER["cras"], head=[2, 1, 20]),
    ]:
        surface = api.read(path).surface("inner_skull")
        np.testing.assert_allclose(surface.xyz * 1e3, xyz, atol=1e-4)
        np.testing.assert_array_equal(surface.triangles, BALL.triangles)
        assert surface.xyz.dtype.isnative and surface.triangles.dtype.isnative
    with pytest.raises(api.FileError, match="scanner coordinates"):
        api.read(write_surface(tmp_path / "lost", xyz, head=[2, 1, 20], valid="0"))


@pytest.mark.parametrize(
    ("name", "role"),
    [
        ("a_brain_surface", "inner_skull"),
        ("a_outer_skin_surface", "scalp"),
        ("lh.seghead", "scalp"),
    ],
)
def test_a_lone_surface_goes_by_its_name(tmp_path, name, role):
    assert list(api.read(write_surface(tmp_path / name, BALL.xyz * 70)).surfaces) == [role]


def test_a_subject_with_an_oblique_volume_and_a_parcellation(tmp_path):
    axes = Rotation.from_rotvec([0.2, 0.1, 0]).apply([FOOTER[f"{x}ras"] for x in "xyz"])
    (tmp_path / "mri").mkdir(), (tmp_path / "label").mkdir()
    affine = nibabel.affines.from_matvec(axes.T * 8, FOOTER["cras"] - axes.T @ [64, 64, 64])
    image = nibabel.MGHImage(np.ones((16, 16, 16), np.uint8), affine)
    image.to_filename(tmp_path / "mri/T1.mgz")
    for side, x in [("lh", -30), ("rh", 30)]:
        directions = dict(zip(("xras", "yras", "zras"), axes, strict=True))
        write_surface(tmp_path / f"surf/{side}.white", BALL.xyz * 20 + [x, 0, 0], **directions)
    before, labels = fingerprint(tmp_path), (BALL.xyz[:, 2] > 0).astype(int)
    labels[0] = -1
    colours = np.array([[9, 9, 9, 0], [200, 0, 0, 0]])
    freesurfer.write_annot(tmp_path / "label/lh.aparc.annot", labels, colours, ["low", "high"])
    anatomy = api.read(tmp_path)
    np.testing.assert_allclose(
        anatomy.t1.affine[:3] * 1e3, image.header.get_vox2ras_tkr()[:3], atol=1e-3
    )
    np.testing.assert_array_equal(anatomy.cortex[0].labels, labels)
    assert anatomy.cortex[0].label_names == ("low", "high")
    after = fingerprint(tmp_path)
    (tmp_path / "mri/a-trans.fif").write_text("A result saved beside the data.")
    assert before != after == fingerprint(tmp_path)


def test_unusable_files_are_refused_with_the_cause(data, tmp_path):
    def nifti(name, voxels, affine):
        nibabel.Nifti1Image(voxels, affine).to_filename(tmp_path / name)
        return tmp_path / name

    def cut(source):
        path = tmp_path / source.name
        shutil.copyfile(source, path)
        path.write_bytes(path.read_bytes()[:20000])
        return path

    cube = np.ones((4, 4, 4), np.int16)
    (tmp_path / "empty/mri").mkdir(parents=True)
    for path, cause in [
        (nifti("a.nii", cube, None), "left and right are unknown"),
        (nifti("b.nii", np.stack([cube] * 2, -1), np.eye(4)), "not one 3D volume"),
        (nifti("c.nii", cube, np.diag([1e-3, 1e-3, 1e-3, 1])), "unit of length"),
        (nifti("d.nii", cube.astype(np.complex64), np.eye(4)), "grey-scale"),
        (cut(data / "subjects/sample/mri/T1.mgz"), "MRI volume.*cut short"),
        (cut(data / "subjects/sample/bem/inner_skull.surf"), "surface.*cut short"),
        (cut(data / "dicom/t1-series.tar.xz"), "DICOM.*cut short"),
        (tmp_path / "empty", "no mri/T1.mgz"),
        (tmp_path / "empty/mri", "FreeSurfer subject or a DICOM series"),
    ]:
        with pytest.raises(api.FileError, match=cause):
            api.read(path)
