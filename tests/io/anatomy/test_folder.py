"""An anatomy as a folder and as BEM surfaces, read by ourselves, nibabel and mne."""

from dataclasses import replace
from pathlib import Path

import mne
import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from workbench import api
from workbench.cli import main
from workbench.core.anatomy.mesh.distances import icosphere
from workbench.io.anatomy.volumes import anatomy_of

MARKER = np.array([-0.030, 0.010, 0.020])


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def head():
    """Oblique, anisotropic and off centre, with a bright marker on the left."""
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("xyz", [100, 10, -20], True).as_matrix() * [3, 4, -5] / 1e3
    affine[:3, 3] = 0.01, 0.2, -0.1
    anatomy = anatomy_of("head", api.Volume(np.zeros((50, 41, 30)), affine, "scanner"))
    xyz = anatomy.t1.positions(np.moveaxis(np.indices((50, 41, 30)), 0, -1))
    data = np.exp(-np.sum((xyz - MARKER) ** 2, axis=-1) / 0.01**2).astype("f4")
    ball, to_mni = icosphere(2), np.diag([1.1, 1.05, 1.2, 1])
    to_mni[:3, 3] = 0.001, -0.02, 0.01
    radii = {"scalp": 0.09, "outer_skull": 0.085, "inner_skull": 0.08, "brain": 0.07, "face": 0.091}
    return replace(
        anatomy,
        t1=replace(anatomy.t1, data=data),
        surfaces={name: replace(ball, xyz=ball.xyz * radius) for name, radius in radii.items()},
        to_mni=api.Transform("mri", "mni", to_mni),
        landmarks=api.Points(np.array([[-0.09, 0, 0], [0, 0.09, 0], [0.09, 0, 0]]), "mri"),
        caveat="Simulated 頭.",
    )


@pytest.fixture
def light(head):
    return replace(head, t1=None, to_mni=None)


def assert_same(back, anatomy):
    assert (back.caveat, back.surfaces.keys()) == (anatomy.caveat, anatomy.surfaces.keys())
    for name, surface in anatomy.surfaces.items():
        np.testing.assert_allclose(back.surfaces[name].xyz, surface.xyz, atol=1e-7)
        np.testing.assert_array_equal(back.surfaces[name].triangles, surface.triangles)
    for part, field in [
        *[(volume, field) for volume in ("t1", "parcellation") for field in ("data", "affine")],
        ("to_mni", "matrix"),
        ("landmarks", "xyz"),
    ]:
        ours, theirs = getattr(back, part), getattr(anatomy, part)
        assert (ours is None) == (theirs is None)
        if theirs:
            np.testing.assert_allclose(getattr(ours, field), getattr(theirs, field), atol=1e-6)


def test_a_folder_reads_back_and_other_programs_find_the_left_side(head, tmp_path):
    folder = tmp_path / "sub.01 頭"
    api.write(head, folder)
    assert_same(api.read(folder), head)
    t1 = nibabel.load(folder / "mri" / "T1.mgz")
    voxel = np.argwhere(t1.get_fdata() > 128).mean(axis=0)
    place = nibabel.affines.apply_affine(t1.header.get_vox2ras_tkr(), voxel)
    np.testing.assert_allclose(place, MARKER * 1e3, atol=0.3)
    footer = mne.read_surface(folder / "outer_skin.surf", read_metadata=True)[2]
    np.testing.assert_allclose(
        place + footer["cras"], head.to_scanner.move(MARKER, "mri") * 1e3, atol=0.3
    )


@pytest.mark.slow
def test_a_freesurfer_subject_reads_back(data, tmp_path):
    subject = api.read(data / "subjects" / "sample_ecog")
    labels = np.arange(len(subject.cortex[0].white.xyz)) % 3 - 1
    left = replace(subject.cortex[0], labels=labels, label_names=("a", "b"))
    subject = replace(subject, cortex=(left, subject.cortex[1]))
    api.write(subject, tmp_path)
    back = api.read(tmp_path)
    assert_same(back, subject)
    for field in ("pial", "inflated", "sphere", "curvature", "labels"):
        np.testing.assert_allclose(getattr(back.cortex[0], field), getattr(left, field), atol=1e-6)


def test_overwriting_keeps_other_files_but_does_not_read_them(head, light, tmp_path):
    old = replace(light, surfaces={"inner_skull": head.surfaces["brain"]}, caveat="Old.")
    api.write(old, tmp_path)
    (tmp_path / "bem" / "inner_skull.surf").write_bytes(
        (tmp_path / "inner_skull.surf").read_bytes()
    )
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(api.FileError, match="--overwrite"):
        api.write(light, tmp_path)
    assert contents(tmp_path) == before
    api.write(light, tmp_path, overwrite=True)
    assert_same(api.read(tmp_path), light)
    for kept in ("notes.txt", "bem/inner_skull.surf"):
        assert (tmp_path / kept).read_bytes() == before[tmp_path / kept]


def test_a_failure_halfway_leaves_the_folder_as_it_was(light, tmp_path, monkeypatch):
    api.write(replace(light, surfaces={"brain": light.surfaces["scalp"]}, landmarks=None), tmp_path)
    before, move = contents(tmp_path), Path.replace

    def failing(path, target):
        if target.name == "outer_skin.surf":
            raise OSError("No space left")
        return move(path, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(api.FileError, match="No space left"):
        api.write(light, tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("source", "output", "cause"),
    [
        ("a/mri/T1.mgz", "a", "is an input"),
        ("a", "a", "is an input"),
        ("a", "a/bem", "is an input"),
        ("a", "x.nii", "be a folder's or end in"),
        ("a", "a/bem/inner_skull.surf", "be a folder's or end in"),
        ("a", "file", "is a file"),
        ("a", "missing/b", "does not exist"),
    ],
)
def test_the_command_refuses_bad_outputs_before_it_reads(tmp_path, capsys, source, output, cause):
    for name in ("a/mri/T1.mgz", "a/bem/inner_skull.surf", "file"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("unread")
    before = contents(tmp_path)
    assert (
        main(["segment", str(tmp_path / source), "-o", str(tmp_path / output), "--overwrite"]) == 2
    )
    assert cause in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_mne_solves_the_bem_file(head, tmp_path):
    api.write(head, tmp_path / "a-bem.fif")
    surfaces = mne.read_bem_surfaces(tmp_path / "a-bem.fif", verbose="error")
    for stored, name in zip(surfaces, ("scalp", "outer_skull", "inner_skull"), strict=True):
        np.testing.assert_allclose(stored["rr"], head.surfaces[name].xyz, atol=1e-7)
    assert mne.make_bem_solution(surfaces, verbose="error")["solution"].shape == (3 * 162,) * 2
