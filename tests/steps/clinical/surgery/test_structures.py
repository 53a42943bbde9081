"""Lesions and their distances, against closed forms and nibabel."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import apply_affine, from_matvec

from tests.support.structures import in_scanner, near, pose, save, voxels_of
from workbench import api
from workbench.cli import main
from workbench.core.anatomy.mesh.distances import enclosed_volume
from workbench.core.clinical.surgery.lesion import edge_distances, volume_of
from workbench.io.anatomy.template import template
from workbench.report.facts import facts

SHAPE, CENTRE, RADIUS = (80, 70, 60), np.array([-17.0, 26.0, 9.0]), 12
OBLIQUE = pose([12, -8, 20], [5, 20, 0]) @ from_matvec(np.diag([-1, 1, 1.2]), [40, -35, -36])
BALL = near(SHAPE, OBLIQUE, CENTRE[None], RADIUS)


def _t1(folder, lesion=40, extra=0):
    noise = np.random.default_rng(0).normal(0, 4, SHAPE)
    data = np.pad(
        (100 + (lesion - 100) * np.maximum(BALL, extra) + noise)[3:], [(3, 0), (0, 0), (0, 0)]
    )
    return save(folder / "t1.nii", data, OBLIQUE)


def _in_mri(head, scanner_mm):
    return head.to_scanner.inverse().move(np.asarray(scanner_mm) / 1e3, "scanner")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lesion")
    return _t1(folder), save(folder / "mask.nii", BALL > 0.5, OBLIQUE)


@pytest.fixture(scope="module")
def lesion(files):
    return api.import_lesion(*map(api.read, files))


@pytest.mark.parametrize("brightness", [20, 70, 135, 250])
def test_a_grown_lesion_is_the_ball(tmp_path, brightness, note_figure):
    head = api.read(_t1(tmp_path, brightness))
    grown = api.grow_lesion(head, _in_mri(head, CENTRE + np.array([4, -3, 2])) * 1e3)
    radii = np.linalg.norm(in_scanner(grown, grown.surface.xyz) - CENTRE, axis=1)
    note_figure("mean radius error, mm", radii.mean() - RADIUS)
    assert abs(radii.mean() - RADIUS) < 0.5 and np.abs(radii - RADIUS).max() < 1.2
    assert enclosed_volume(grown.surface) == pytest.approx(volume_of(grown), rel=0.03)


def test_a_thin_bridge_does_not_leak_and_a_leak_is_said(tmp_path):
    other = CENTRE + np.array([27, 0, 0])
    bridge = near(SHAPE, OBLIQUE, np.linspace(CENTRE, other), 0.9)
    head = api.read(_t1(tmp_path, extra=np.maximum(bridge, near(SHAPE, OBLIQUE, other[None], 8))))
    point = _in_mri(head, CENTRE) * 1e3
    with api.collecting_warnings() as warnings:
        grown = api.grow_lesion(head, point, tolerance=30)
    assert np.linalg.norm(voxels_of(grown) - CENTRE, axis=1).max() < RADIUS + 3 and not warnings
    with api.collecting_warnings() as warnings:
        api.grow_lesion(head, point, tolerance=90, reach=20)
    assert "leaked" in warnings[0]


def test_a_point_in_healthy_tissue_is_refused(tmp_path):
    head = api.read(_t1(tmp_path))
    with pytest.raises(api.InputError, match="healthy tissue"):
        api.grow_lesion(head, _in_mri(head, CENTRE + np.array([27, 0, 0])) * 1e3, reach=20)


@pytest.mark.parametrize("axes", ["RAS", "LIA", "PSL"])
def test_a_mask_keeps_its_place_in_any_order_of_axes_and_in_its_file(files, tmp_path, axes):
    mask = nibabel.load(files[1])
    turn = nibabel.orientations.ornt_transform(
        nibabel.io_orientation(mask.affine), nibabel.orientations.axcodes2ornt(axes)
    )
    mask.as_reoriented(turn).to_filename(tmp_path / "turned.nii")
    out = tmp_path / "out.nii.gz"
    arguments = ["import-lesion", files[0], "--mask", tmp_path / "turned.nii", "-o", out]
    assert main(list(map(str, arguments))) == 0
    written = nibabel.load(out)
    marked = apply_affine(written.affine, np.argwhere(written.get_fdata()))
    assert len(marked) == (BALL > 0.5).sum()
    np.testing.assert_allclose(marked.mean(axis=0), CENTRE, atol=0.1)


def test_a_grown_mask_is_written_on_the_grid_of_the_t1(files, tmp_path):
    point = _in_mri(api.read(files[0]), CENTRE) * 1e3
    arguments = ["grow-lesion", files[0], "--point", *point.round(1), "-o", tmp_path / "x.nii"]
    assert main(list(map(str, arguments))) == 0
    written = nibabel.load(tmp_path / "x.nii")
    np.testing.assert_allclose(written.affine, OBLIQUE, atol=1e-4)
    assert np.logical_xor(written.get_fdata(), BALL > 0.5).sum() < 0.1 * BALL.sum()


def test_a_nudge_moves_the_mask_with_its_scan(files, tmp_path):
    scan = save(tmp_path / "scan.nii", 100 - 50 * BALL, OBLIQUE)
    given = [
        files[0],
        "--mask",
        files[1],
        "--image",
        scan,
        "--no-register",
        "-o",
        tmp_path / "x.nii",
    ]
    nudge = ["--shift", 3, -2, 1, "--turn", 0, 0, 20]
    assert main(list(map(str, ["import-lesion", *given, *nudge]))) == 0
    written = nibabel.load(tmp_path / "x.nii")
    found = apply_affine(written.affine, np.argwhere(written.get_fdata())).mean(axis=0)
    middle = apply_affine(OBLIQUE, (np.array(SHAPE) - 1) / 2)
    wanted = middle + apply_affine(pose([0, 0, 20], [3, -2, 1]), CENTRE - middle)
    np.testing.assert_allclose(found, wanted, atol=0.15)
    with pytest.raises(api.InputError, match="against itself"):
        api.import_lesion(*map(api.read, files), shift=(1, 0, 0))


def test_labels_and_probabilities(files, lesion, tmp_path):
    head, second = api.read(files[0]), near(SHAPE, OBLIQUE, CENTRE[None] + [30, 0, 0], 5) > 0.5
    labels = api.read(save(tmp_path / "labels.nii", 3 * (BALL > 0.5) + 7 * second, OBLIQUE))
    assert api.import_lesion(head, labels, value=7).mask.data.sum() == second.sum()
    with api.collecting_warnings() as warnings:
        assert api.import_lesion(head, labels).mask.data.sum() == second.sum() + (BALL > 0.5).sum()
    assert "2 labels" in warnings[0]
    with pytest.raises(api.InputError, match=r"3.*7"):
        api.import_lesion(head, labels, value=1)
    soft = api.import_lesion(head, api.read(save(tmp_path / "soft.nii", BALL, OBLIQUE)))
    assert np.array_equal(soft.mask.data, lesion.mask.data)


def test_bad_input_is_refused_with_its_cause(files, tmp_path):
    head, mask = map(api.read, files)
    empty = api.read(save(tmp_path / "empty.nii", 0 * BALL, OBLIQUE))
    away = api.read(save(tmp_path / "away.nii", BALL, pose([0, 0, 0], [300, 0, 0]) @ OBLIQUE))
    for cause, attempt in {
        "empty": lambda: api.import_lesion(head, empty),
        "different values": lambda: api.import_lesion(head, head),
        "outside the T1": lambda: api.import_lesion(head, away),
        "outside the image": lambda: api.grow_lesion(head, (500, 0, 0)),
        "image is blank": lambda: api.grow_lesion(empty, (0, 0, 0)),
        "blank or too thin": lambda: api.import_lesion(head, mask, image=empty),
        "template": lambda: api.grow_lesion(template(), (0, 0, 0)),
        "Segment": lambda: api.find_vessels(head),
    }.items():
        with pytest.raises(api.InputError, match=cause):
            attempt()


@given(st.tuples(*[st.floats(-60, 60)] * 3))
def test_the_distance_to_a_ball_is_that_to_its_centre_less_its_radius(lesion, offset):
    [distance], _ = edge_distances(lesion, _in_mri(lesion.anatomy, CENTRE + offset)[None])
    assert distance * 1e3 == pytest.approx(np.linalg.norm(offset) - RADIUS, abs=0.5)


def test_the_table_of_distances(files, lesion, data, tmp_path):
    fitted = api.read(next((data / "xfit").glob("*.dip"))).pick([0, 0, 0])
    trans = api.Transform("head", "mri", pose([10, 5, 90], [0.003, -0.02, -0.04]))
    xyz = _in_mri(lesion.anatomy, CENTRE + np.array([[30, 0, 0], [0, 5, 0], [0, 0, 50]]))
    covariance = np.zeros((3, 5, 5))
    along = trans.inverse().rotate(np.array([1.0, 0, 0]), "mri")
    covariance[:, :3, :3] = 0.002**2 * np.outer(along, along)
    dipoles = replace(fitted, position=trans.inverse().move(xyz, "mri"), covariance=covariance)
    reviewed = api.review_dipoles(dipoles, ["accept 1", "reject 3"])
    table = api.lesion_distances(lesion, [reviewed], trans.inverse())
    assert table.column("structure") == ["Lesion"] * 2
    assert table.column("verdict") == ["accepted", "not reviewed"]
    assert table.column("distance_mm") == pytest.approx([18, -7], abs=0.5)
    assert table.column("confidence_mm")[0] == pytest.approx(2 * 7.81**0.5, abs=0.1)

    api.write(dipoles, tmp_path / "x.dip")
    api.write(trans, tmp_path / "x-trans.fif")
    inputs = ["--dipoles", tmp_path / "x.dip", "--trans", tmp_path / "x-trans.fif"]
    arguments = ["lesion-distances", files[1], *inputs, "-o", tmp_path / "x.csv"]
    assert main(list(map(str, arguments))) == 2
    assert main(list(map(str, [*arguments, "--subject", files[0]]))) == 0
    written = np.genfromtxt(tmp_path / "x.csv", delimiter=",", skip_header=1, usecols=3)
    np.testing.assert_allclose(written, [18, -7, 38], atol=0.5)
    with pytest.raises(api.InputError, match="another MRI"):
        api.lesion_distances(lesion, [dipoles], trans, api.read(data / "subjects" / "sample"))


def test_a_study_keeps_a_lesion(files, lesion, tmp_path):
    with api.Study.create(tmp_path / "s.study") as study:
        item = study.run(api.import_lesion, *files)
    with api.Study.open(tmp_path / "s.study") as study:
        stored = study.stored(item)
        assert facts(stored) == facts(lesion) and item.label == "Lesion, 7.2 cm³"
        assert np.array_equal(stored.surface.xyz, lesion.surface.xyz)
